// Reads and writes the text that lists the extents of a VMDK. QEMU opens every file that a descriptor names, by a lax
// grammar of its own. So it is never given the user's descriptor, only one written here from what was checked.
import { GlassdiskError } from '../../base/errors.js';
import { quote } from '../../base/names.js';
import { descriptorText, mayHave } from './text.js';

const SETTING = /^([\w.-]+)\s*=\s*(.*)$/s;
const EXTENT = /^RW\s+(\d+)\s+(FLAT|VMFS|SPARSE|VMFSSPARSE|SESPARSE)\s+"([^"\r]+)"(?:\s*(\d+))?\s*(?:#.*)?$/;
/** Also matches a line that is cut off after its first letter. */
const LIKE_AN_EXTENT = /^(RW|RDONLY|NOACCESS|R$)|\b(FLAT|SPARSE|VMFS)\s+"/i;

export interface Extent {
  readonly sectors: number;
  readonly type: string;
  readonly name: string;
  /** Where the data begins in a flat file. */
  readonly offsetSectors?: number;
}

export interface VmdkDescriptor {
  readonly settings: ReadonlyMap<string, string>;
  readonly extents: readonly Extent[];
}

/** Accepts all that QEMU's probe does, and also descriptors that it would take for raw disks. */
export function isVmdkDescriptor(head: Buffer): boolean {
  if (!mayHave(head, /version=|# Disk Descriptor|createType/)) return false;
  return [head.toString('latin1'), descriptorText(head)].some((text) => {
    const first = linesOf(text).find((line) => !isComment(line)) ?? '';
    if (/^version=[123]$/.test(first) || /^# Disk Descriptor ?File/.test(text)) return true;
    return /^[\x20-\x7e\t]+$/.test(first) && /^[ \t]*createType[ \t]*=/m.test(text.split('\0', 1)[0]);
  });
}

export function parseSettings(text: string): Map<string, string> {
  const pairs = linesOf(text).flatMap((line): [string, string][] => {
    const match = SETTING.exec(line);
    return match ? [[match[1], /^"([^"]*)"/.exec(match[2])?.[1] ?? match[2]]] : [];
  });
  // Of two with one name, QEMU takes the first.
  return new Map(pairs.reverse());
}

export function parseDescriptor(text: string, shown: string): VmdkDescriptor {
  const extents = linesOf(text).flatMap((line, index): Extent[] => {
    if (isComment(line) || SETTING.test(line) || !LIKE_AN_EXTENT.test(line)) return [];
    const [, sectors, type, name, offset] = EXTENT.exec(line) ?? [];
    // QEMU skips an extent that it does not understand, which would shift all that follow it.
    if (!(Number(sectors) > 0) || (type === 'FLAT') !== (offset !== undefined))
      throw new GlassdiskError(`Line ${index + 1} of ${shown} is not an extent that can be read: ${quote(line)}.`);
    return [{ sectors: Number(sectors), type, name, offsetSectors: offset === undefined ? undefined : Number(offset) }];
  });
  if (extents.length === 0)
    throw new GlassdiskError(`${shown} is a VMDK descriptor that lists no extent. It may be cut short.`);
  return { settings: parseSettings(text), extents };
}

/**
 * Writes a descriptor for QEMU. It takes only single words from the user's settings, and leaves out the parent's name.
 */
export function formatDescriptor({ settings, extents }: VmdkDescriptor): string {
  const word = (key: string, otherwise: string): string => /^\w+/.exec(settings.get(key) ?? '')?.[0] ?? otherwise;
  const lines = [
    'version=1',
    `CID=${word('CID', 'fffffffe')}`,
    `parentCID=${word('parentCID', 'ffffffff')}`,
    `createType="${word('createType', '')}"`,
    ...extents.map(({ sectors, type, name, offsetSectors }) =>
      `RW ${sectors} ${type} "${name}" ${offsetSectors ?? ''}`.trim(),
    ),
  ];
  return `${lines.join('\n')}\n`;
}

function linesOf(text: string): string[] {
  return text.split('\n').map((line) => line.trim());
}

function isComment(line: string): boolean {
  return line === '' || line.startsWith('#');
}
