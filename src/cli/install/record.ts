// What `glassdisk install` remembers from one run to the next.
import { GlassdiskError, orNothing } from '../../base/errors.js';
import { contentsOf, replaceFile } from './files.js';
import { RECORD_FILE } from './installation.js';

const FORMAT = 1;

/** The choices that have no key in the server's configuration, and how far they have been carried out. */
export interface InstallRecord {
  readonly backup: string | false;
  /** Undefined leaves it to `backup`. */
  readonly keepDays: number | undefined;
  readonly dnsmasq: boolean;
  readonly secureBoot: boolean;
  /** The MAC addresses of UEFI machines that get iPXE in spite of `secureBoot`. */
  readonly ipxe: readonly string[];
  /** By unit, a digest of the files with which it last started well. So a run that was killed leaves no restart out. */
  readonly started: Record<string, string>;
}

export function readRecord(): InstallRecord {
  const text = contentsOf(RECORD_FILE);
  if (text === undefined)
    return { backup: false, keepDays: undefined, dnsmasq: true, secureBoot: false, ipxe: [], started: {} };
  const { format, backup, keepDays, dnsmasq, secureBoot, ipxe, started } =
    orNothing((): Record<string, unknown> => JSON.parse(text)) ?? {};
  if (Number(format) > FORMAT) throw new GlassdiskError(`${RECORD_FILE} has format ${format}, from a newer glassdisk.`);
  if (
    format !== FORMAT ||
    !(backup === false || typeof backup === 'string') ||
    !(keepDays === undefined || (typeof keepDays === 'number' && Number.isInteger(keepDays) && keepDays >= 0)) ||
    typeof dnsmasq !== 'boolean' ||
    typeof secureBoot !== 'boolean' ||
    !Array.isArray(ipxe)
  )
    throw new GlassdiskError(`${RECORD_FILE} is damaged. Remove it, and give all your options again.`);
  return {
    backup,
    keepDays,
    dnsmasq,
    secureBoot,
    ipxe: ipxe.map(String),
    started: { ...(started as InstallRecord['started']) },
  };
}

export function saveRecord(record: InstallRecord): void {
  replaceFile(RECORD_FILE, `${JSON.stringify({ format: FORMAT, ...record }, null, 2)}\n`);
}
