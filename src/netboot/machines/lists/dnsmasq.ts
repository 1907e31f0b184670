// dnsmasq's dhcp-host options, in its configuration or in a hosts file, and its leases.
import { isIP } from 'node:net';
import { quote } from '../../../base/names.js';
import { LineError } from '../../../base/text/lines.js';
import { macIn } from '../../../store/catalog/machines.js';
import {
  type Entry,
  includeNote,
  type Lease,
  type Listing,
  MAX_CARDS,
  macsOfClientId,
  statementsIn,
  withLatestLeases,
} from './listing.js';

const HOST_OPTION = /^(?:--)?dhcp-host\s*=(.*)$/is;
const INCLUDE_OPTION = /^(conf-file|conf-dir|dhcp-hostsfile|dhcp-hostsdir|read-ethers)\b/;
/** It may have an ARP type in front, of which 1 is Ethernet, and wildcards for bytes. */
const HARDWARE_ADDRESS = /^(?:([\da-f]{1,2})-)?([\da-f*]{1,2}(?::[\da-f*]*)+)$/i;
/** A client identifier, a tag, an IPv6 address, a lease time, or the word that turns a host away. */
const SETTING = /^((id|set|tag|net):.*|\[.*\]|\d+[smhdw]?|infinite|ignore)$/i;
/** Expiry, hardware address or IAID, IP address, name and client identifier. */
const LEASE = /^(\d+)\s+(\S+)\s+(\S+)\s+(\S+)\s+\S+$/;
const NOT_A_LEASE = /^(duid|vendorclass|agent-info)\s/;

/** The fields of a dhcp-host option, which may come in any order. */
interface Host {
  readonly line: number;
  readonly addresses: string[];
  readonly settings: string[];
  readonly names: string[];
}

export function dnsmasqConfiguration(lines: readonly string[]): Listing | undefined {
  const statements = statementsIn(lines);
  const hosts = statements.flatMap(({ line, text }) => {
    const fields = HOST_OPTION.exec(text)?.[1];
    return fields === undefined ? [] : [hostIn(fields, line)];
  });
  if (hosts.length === 0) return undefined;
  const notes = statements.filter(({ text }) => INCLUDE_OPTION.test(text)).map(({ line }) => includeNote(line));
  return { title: 'a dnsmasq configuration', entries: hosts.map(entryOf), fromDhcp: true, notes };
}

/** It differs from a table without headings in that it has settings, or that its lines do not all have the same fields. */
export function dnsmasqHostsFile(lines: readonly string[]): Listing | undefined {
  const hosts: Host[] = [];
  for (const { line, text } of statementsIn(lines)) {
    const host = hostIn(text, line);
    if (host.names.length > 1 || host.names.some((name) => /[\s;|]/.test(name)) || /,\s*(,|$)/.test(text))
      return undefined;
    hosts.push(host);
  }
  const cardCounts = new Set(hosts.map(({ addresses }) => addresses.length).filter((count) => count > 0));
  const hasSettings = hosts.some(({ settings }) => settings.some((setting) => !/^\d+$/.test(setting)));
  if (cardCounts.size < (hasSettings ? 1 : 2)) return undefined;
  return { title: 'a dnsmasq hosts file', entries: hosts.map(entryOf), fromDhcp: true };
}

export function dnsmasqLeases(lines: readonly string[]): Listing | undefined {
  const statements = statementsIn(lines).filter(({ text }) => !NOT_A_LEASE.test(text));
  if (!statements.some(({ text }) => leaseIn(text, 0))) return undefined;
  const leases = statements.map(({ line, text }) => {
    const lease = leaseIn(text, line);
    if (lease) return lease;
    throw new LineError(line, 'it is not a dnsmasq lease, of the form EXPIRY MAC ADDRESS NAME CLIENT-ID');
  });
  return { title: "dnsmasq's leases", entries: withLatestLeases(leases), fromDhcp: true };
}

function leaseIn(text: string, line: number): Lease | undefined {
  const [, expiry, hardware, address, name] = LEASE.exec(text) ?? [];
  if (!expiry || !isIP(address)) return undefined;
  const macs = hardware.includes(':') ? macsOfClientId(hardware) : [];
  // A lease that never expires has the time 0.
  return { line, macs, name: name === '*' ? '' : name, expiry: Number(expiry) || Number.MAX_SAFE_INTEGER };
}

function hostIn(text: string, line: number): Host {
  const host: Host = { line, addresses: [], settings: [], names: [] };
  for (const field of text.split(',').map((part) => part.replaceAll('"', '').trim())) {
    if (SETTING.test(field) || isIP(field) === 4) host.settings.push(field);
    else if (HARDWARE_ADDRESS.test(field)) host.addresses.push(field);
    else if (field) host.names.push(field);
  }
  return host;
}

function entryOf({ line, addresses, settings, names }: Host): Entry {
  if (names.length > 1)
    throw new LineError(line, `both ${quote(names[0])} and ${quote(names[1])} could be the host's name`);
  if (addresses.length > MAX_CARDS) throw new LineError(line, `the host has over ${MAX_CARDS} cards`);
  const cards = addresses.flatMap((address) => {
    const [, type = '1', bytes] = HARDWARE_ADDRESS.exec(address) as RegExpExecArray;
    return Number(type) === 1 && !bytes.includes('*') ? [macIn(bytes) ?? bytes] : [];
  });
  const identified = settings.flatMap((setting) => (/^id:01:/i.test(setting) ? macsOfClientId(setting.slice(3)) : []));
  const leftOut = settings.some((setting) => /^ignore$/i.test(setting)) ? 'that dnsmasq ignores' : undefined;
  return { line, macs: cards.length > 0 ? cards : identified, name: names[0] ?? '', leftOut };
}
