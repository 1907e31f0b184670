// The reservations and leases in what Windows' Export-DhcpServer writes. Its elements are flat and have no attributes that
// matter, so the tags are read as they come, and no entity is expanded.
import { LineError } from '../../../base/text/lines.js';
import { type Entry, type Listing, macsOfClientId, whyNotLeased } from './listing.js';

const ROOT = /^\s*(<\?xml[^>]*>\s*)?<DHCPServer[\s>]/;
/** A tag without attributes, and the text after it. */
const TAG = /<(\/?\w+)>([^<]*)/g;
const KEPT_ELEMENTS = new Set(['ClientId', 'Name', 'HostName', 'AddressState']);

export function windowsXml(lines: readonly string[]): Listing | undefined {
  if (!lines.some((line) => ROOT.test(line))) return undefined;
  const reservations: Entry[] = [];
  const leases: Entry[] = [];
  let values = new Map<string, string>();
  let start = 0;
  let lastTag = '';
  for (const [at, line] of lines.entries()) {
    for (const [, tag, text] of line.matchAll(TAG)) {
      if (tag === 'Reservation' || tag === 'Lease') {
        values = new Map();
        start = at + 1;
      } else if (tag === '/Reservation') reservations.push(entryOf(start, values));
      else if (tag === '/Lease') leases.push(entryOf(start, values));
      else if (KEPT_ELEMENTS.has(tag)) values.set(tag, text.trim());
      lastTag = tag;
    }
  }
  if (lastTag !== '/DHCPServer') throw new LineError(lines.length, 'the XML is not closed, so the file is cut short');
  // A reservation in use is also a lease, under the name that the machine gave itself.
  const reserved = new Set(reservations.filter(({ name }) => name).flatMap(({ macs }) => macs));
  const others = leases.filter(({ macs }) => !reserved.has(macs[0]));
  return { title: "Windows DHCP's export", entries: [...reservations, ...others], fromDhcp: true };
}

function entryOf(line: number, values: ReadonlyMap<string, string>): Entry {
  return {
    line,
    macs: macsOfClientId(values.get('ClientId') ?? ''),
    name: values.get('Name') ?? values.get('HostName') ?? '',
    leftOut: whyNotLeased(values.get('AddressState')),
  };
}
