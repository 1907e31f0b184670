// Reads a list of machines, as a spreadsheet or a DHCP server wrote it.
import { createReadStream } from 'node:fs';
import { GlassdiskError, messageOf } from '../../base/errors.js';
import { checkName, isValidName, quote, someOf } from '../../base/names.js';
import { allLinesOf, isTooLongForRow, LineError, longRowError, unreadable } from '../../base/text/lines.js';
import { parseMac } from '../../store/catalog/machines.js';
import { tableListing } from './lists/columns.js';
import { dhcpd } from './lists/dhcpd.js';
import { dnsmasqConfiguration, dnsmasqHostsFile, dnsmasqLeases } from './lists/dnsmasq.js';
import { type ColumnChoice, parseColumnChoice } from './lists/headings.js';
import { keaJson } from './lists/kea-json.js';
import { keaLeases } from './lists/kea-leases.js';
import type { Entry, Listing, ListReader } from './lists/listing.js';
import { netsh } from './lists/netsh.js';
import { tableIn } from './lists/table.js';
import { windowsXml } from './lists/windows-xml.js';
import type { Registration } from './registration.js';

/** A list is held in memory. These allow for the leases of a large campus. */
const LIMITS = { lines: 200_000, mebibytes: 16 };
/** Tried in this order. What none of them knows is a table. */
const READERS: readonly ListReader[] = [dnsmasqConfiguration, dhcpd, netsh, dnsmasqLeases, dnsmasqHostsFile];
/** What comes along with text that was pasted from a web page. DOS also ends a file with Ctrl-Z. */
const INVISIBLE = /\p{Cf}/gu;
/** What inventories have for a card that is not known. */
const PLACEHOLDER_MAC = /^(00(:00){5}|ff(:ff){5})$/;
/** What Windows DHCP names an address that it found in use. */
const CONFLICT_NAME = 'BAD_ADDRESS';

export interface ListOptions {
  /** `FIELD=COLUMN,...`. With it, the file is a table. */
  readonly columns?: string;
  /** Leaves out a row that makes no sense, instead of refusing the list. */
  readonly skipBadRows?: boolean;
}

/** Throws at the first row that makes no sense, and names its line. `notes` says how it was read, and what was left out. */
export async function readMachineList(
  path: string,
  { columns, skipBadRows = false }: ListOptions = {},
): Promise<{ machines: Registration[]; notes: string[] }> {
  const name = path === '-' ? 'standard input' : path;
  const choice = columns === undefined ? undefined : parseColumnChoice(columns);
  try {
    const lines = await allLinesOf(path === '-' ? process.stdin : createReadStream(path), LIMITS);
    const visible = lines.map((line) => line.replaceAll('\x1a', '').replace(INVISIBLE, ''));
    const listing = await listingIn(visible, choice);
    const { machines, omissions } = machinesOf(listing, name, skipBadRows);
    if (machines.length === 0)
      throw new GlassdiskError(
        [
          `as ${listing.title}, it has no machines.`,
          ...omissions.slice(0, 3),
          ...(listing.notes ?? []).slice(0, 1),
        ].join(' '),
      );
    return { machines, notes: [`Read ${name} as ${listing.title}.`, ...(listing.notes ?? []), ...omissions] };
  } catch (error) {
    throw unreadable(name, error);
  }
}

async function listingIn(lines: readonly string[], choice: ColumnChoice | undefined): Promise<Listing> {
  // These two may be all on one line.
  const nested = choice ? undefined : ((await windowsXml(lines)) ?? keaJson(lines));
  if (nested) return nested;
  if (/^\s*<(\?xml|!doctype|html|Objs|DHCPServer)/i.test(lines[0] ?? ''))
    throw new GlassdiskError('it is XML or HTML. Export the list as CSV');
  if (lines.some((line) => /^ClientId +: /.test(line)))
    throw new GlassdiskError("it is what PowerShell's Format-List prints. Use Export-Csv instead");
  const longAt = lines.findIndex(isTooLongForRow);
  if (longAt >= 0) throw longRowError(lines[longAt], longAt + 1);
  if (choice) return tableListing(tableIn(lines, choice), choice);
  for (const read of READERS) {
    const listing = read(lines);
    if (listing) return listing;
  }
  const table = tableIn(lines, {});
  return keaLeases(table) ?? tableListing(table, {});
}

function machinesOf(
  listing: Listing,
  name: string,
  skipBadRows: boolean,
): { machines: Registration[]; omissions: string[] } {
  const machines: Registration[] = [];
  const badRows: string[] = [];
  const leftOut = new Map<string, string[]>();
  for (const [index, entry] of listing.entries.entries()) {
    const reason = entry.leftOut ?? (listing.fromDhcp ? whyNoMachine(entry) : undefined);
    if (reason) {
      const lines = leftOut.get(reason) ?? [];
      lines.push(`line ${entry.line}${entry.name && ` (${quote(entry.name)})`}`);
      leftOut.set(reason, lines);
      continue;
    }
    try {
      machines.push(...cardsOf(entry).map((card) => ({ ...card, place: `${name}, line ${entry.line}`, entry: index })));
    } catch (error) {
      if (!skipBadRows)
        throw new LineError(entry.line, `${messageOf(error)} To leave such rows out, add --skip-bad-rows`);
      badRows.push(`Left out line ${entry.line}: ${messageOf(error)}`);
    }
  }
  const counted = [...leftOut].map(
    ([reason, lines]) =>
      `Left out ${lines.length} ${lines.length === 1 ? 'entry' : 'entries'} ${reason}: ${someOf(lines)}.`,
  );
  return { machines, omissions: [...counted, ...badRows] };
}

function whyNoMachine({ macs, name }: Entry): string | undefined {
  if (macs.length === 0 || name === CONFLICT_NAME) return 'without a MAC address';
  if (name === '') return 'without a name';
  return isValidName(userNamed(name)) ? undefined : 'with a name that no disk can have';
}

/** A DNS name may end in the dot of the root. */
function userNamed(host: string): string {
  return host.replace(/(?<=[^.])\.$/, '');
}

function cardsOf({ macs, name, group, image, volatile }: Entry): Registration[] {
  if (macs.length === 0) throw new GlassdiskError('It has no MAC address.');
  const cards = macs.map(parseMac);
  const placeholder = cards.find((mac) => PLACEHOLDER_MAC.test(mac));
  if (placeholder) throw new GlassdiskError(`No card has the address ${placeholder}.`);
  if (name.endsWith('...'))
    throw new GlassdiskError(`The name ${quote(name)} was shortened to fit its column. Export the list as CSV.`);
  const user = userNamed(name);
  checkName('disk', user);
  return cards.map((mac) => ({
    mac,
    user,
    group,
    image,
    volatile: volatile === undefined ? undefined : isYes(volatile),
  }));
}

function isYes(text: string): boolean {
  if (/^(y|yes|true|1|x|volatile)$/i.test(text)) return true;
  if (/^(n|no|false|0|persistent)$/i.test(text)) return false;
  throw new GlassdiskError(`${quote(text)} in the column "volatile" is neither yes nor no.`);
}
