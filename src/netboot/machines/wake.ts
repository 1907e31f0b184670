// Wakes machines by Wake-on-LAN.

import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { isIPv4 } from 'node:net';
import { type NetworkInterfaceInfo, networkInterfaces } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { GlassdiskError, messageOf } from '../../base/errors.js';
import { quote, someOf } from '../../base/names.js';
import { machinesIn } from '../../store/catalog/machines.js';
import { type DryRunOptions, dryRunOutcome, type Outcome } from '../../store/operations/operation.js';
import type { Store } from '../../store/store.js';
import { formatAddress, type HostAndPort } from '../../transport/address.js';

/** The "discard" port, which is the custom. A sleeping card looks at no port. */
const WAKE_PORT = 9;
/** Nothing acknowledges a packet, so each is sent this many times. */
const ROUNDS = 3;
/** Switches drop broadcasts that come faster than a few hundred a second. */
const PAUSE_MS = 5;

export interface WakeOptions extends DryRunOptions {
  /** `IPv4[:PORT]`. By default, the broadcast address of each of this host's networks, and of each disk's ranges. */
  readonly to?: string;
}

/** Sends a magic packet for every card of the users. */
export async function wakeMachines(
  { catalog }: Store,
  users: readonly string[],
  { to, dryRun }: WakeOptions = {},
): Promise<Outcome> {
  const chosen = new Set(users);
  const machines = await catalog.read(() =>
    machinesIn(catalog)
      .filter(({ user }) => chosen.has(user))
      .map((machine) => ({ ...machine, ranges: catalog.user(machine.user).access.addresses })),
  );
  const woken = new Set(machines.map(({ user }) => user));
  if (woken.size === 0) throw new GlassdiskError(`No machine is registered for ${someOf(users) || 'any disk'}.`);
  const everywhere = to === undefined ? broadcastTargets(Object.values(networkInterfaces()).flat()) : [parseTarget(to)];
  const targetsOf = ({ ranges }: { ranges: readonly string[] }): HostAndPort[] =>
    distinct([...everywhere, ...(to === undefined ? ranges.flatMap(broadcastInto) : [])]);
  const targets = distinct(machines.flatMap(targetsOf));
  if (targets.length === 0) throw new GlassdiskError('This host is on no IPv4 network. Give an address with --to.');
  const cardless = users.filter((user) => !woken.has(user));
  const notes = cardless.length > 0 ? [`No machine is registered for ${someOf(cardless)}.`] : [];
  const listed = (some: readonly HostAndPort[]): string => some.map(formatAddress).join(', ');
  if (dryRun)
    return dryRunOutcome([
      ...machines.map((machine) => `Would wake ${machine.mac} (${machine.user}) at ${listed(targetsOf(machine))}.`),
      ...notes,
    ]);
  const packetsFor = ({ host }: HostAndPort): Buffer[] =>
    machines
      .filter((machine) => targetsOf(machine).some((each) => each.host === host))
      .map(({ mac }) => magicPacket(mac));
  const results = await Promise.allSettled(targets.map((target) => send(packetsFor(target), target)));
  const reached = targets.filter((_, at) => results[at].status === 'fulfilled');
  const failures = results.flatMap((result, at) =>
    result.status === 'rejected' ? [`Cannot send to ${formatAddress(targets[at])}: ${messageOf(result.reason)}.`] : [],
  );
  if (reached.length === 0) throw new GlassdiskError(failures.join(' '));
  return {
    report: [`Sent Wake-on-LAN packets for ${someOf([...woken])} to ${listed(reached)}.`, ...notes, ...failures],
  };
}

/** One for each network, since 255.255.255.255 would leave only by the default route, which may not lead to the room. */
export function broadcastTargets(addresses: readonly (NetworkInterfaceInfo | undefined)[]): HostAndPort[] {
  const hosts = addresses.flatMap((each) => {
    // A network of one or two addresses has no broadcast address.
    if (each?.family !== 'IPv4' || each.internal || /\.25[45]$/.test(each.netmask)) return [];
    const mask = each.netmask.split('.').map(Number);
    return [
      each.address
        .split('.')
        .map((part, at) => Number(part) | (255 - mask[at]))
        .join('.'),
    ];
  });
  return [...new Set(hosts)].map((host) => ({ host, port: WAKE_PORT }));
}

/** A router can pass this on to the room. A single address has none, and a range wider than /16 is not one network. */
function broadcastInto(range: string): HostAndPort[] {
  const [address, prefix] = range.split('/');
  if (!isIPv4(address) || !(Number(prefix) >= 16 && Number(prefix) <= 30)) return [];
  const bytes = Buffer.from(address.split('.').map(Number));
  bytes.writeInt32BE(bytes.readInt32BE() | (-1 >>> Number(prefix)));
  return [{ host: bytes.join('.'), port: WAKE_PORT }];
}

function distinct(targets: readonly HostAndPort[]): HostAndPort[] {
  return [...new Map(targets.map((target) => [target.host, target])).values()];
}

function parseTarget(text: string): HostAndPort {
  const [, host = '', port = WAKE_PORT] = /^([\d.]+)(?::(\d{1,5}))?$/.exec(text) ?? [];
  if (isIPv4(host) && Number(port) >= 1 && Number(port) <= 65_535) return { host, port: Number(port) };
  throw new GlassdiskError(`${quote(text)} is not an IPv4 address with an optional port. Write it like 192.0.2.255.`);
}

/** Six bytes of ones, and then the card's address sixteen times. */
function magicPacket(mac: string): Buffer {
  return Buffer.from('ff'.repeat(6) + mac.replaceAll(':', '').repeat(16), 'hex');
}

async function send(packets: readonly Buffer[], { host, port }: HostAndPort): Promise<void> {
  const socket = createSocket('udp4');
  try {
    await once(socket.bind(), 'listening');
    // A failed send is reported to its callback, and nothing is to be received.
    socket.on('error', () => {}).setBroadcast(true);
    for (let round = 0; round < ROUNDS; round++) {
      for (const packet of packets) {
        await new Promise((resolve, reject) =>
          socket.send(packet, port, host, (error) => (error ? reject(error) : resolve(undefined))),
        );
        await sleep(PAUSE_MS);
      }
    }
  } finally {
    socket.close();
  }
}
