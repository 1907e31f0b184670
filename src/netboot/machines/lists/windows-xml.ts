// The reservations and leases in what Windows' Export-DhcpServer writes.
import { LineError } from '../../../base/text/lines.js';
import { eachElement, type XmlElement } from '../../../base/text/xml.js';
import { type Entry, type Listing, macsOfClientId, whyNotLeased } from './listing.js';

const ROOT = /^\s*(<\?xml[^>]*>\s*)?<DHCPServer[\s>]/;

export async function windowsXml(lines: readonly string[]): Promise<Listing | undefined> {
  if (!lines.some((line) => ROOT.test(line))) return undefined;
  const reservations: Entry[] = [];
  const leases: Entry[] = [];
  let lastClosed = '';
  await eachElement(lines.join('\n'), (element) => {
    if (element.name === 'reservation') reservations.push(entryOf(element));
    if (element.name === 'lease') leases.push(entryOf(element));
    lastClosed = element.name;
  });
  if (lastClosed !== 'dhcpserver') throw new LineError(lines.length, 'the XML is not closed, so the file is cut short');
  // A reservation in use is also a lease, under the name that the machine gave itself.
  const reserved = new Set(reservations.filter(({ name }) => name).flatMap(({ macs }) => macs));
  const others = leases.filter(({ macs }) => !reserved.has(macs[0]));
  return { title: "Windows DHCP's export", entries: [...reservations, ...others], fromDhcp: true };
}

function entryOf({ line, fields }: XmlElement): Entry {
  return {
    line,
    macs: macsOfClientId(fields.get('clientid') ?? ''),
    name: fields.get('name') ?? fields.get('hostname') ?? '',
    leftOut: whyNotLeased(fields.get('addressstate')),
  };
}
