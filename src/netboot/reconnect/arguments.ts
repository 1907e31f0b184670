// The reconnect daemon's settings, and the kernel arguments that carry them to assets/reconnect/Settings.pm.
import { isIPv4, isIPv6 } from 'node:net';
import { GlassdiskError } from '../../base/errors.js';
import { DEFAULT_PORT } from '../../nbd/protocol.js';
import { formatAddress, type HostAndPort } from '../../transport/address.js';

/** Long enough to repair or restart a server's host. */
export const DEFAULT_RECONNECT_WAIT_SECONDS = 3600;
/** The kernel's command line holds 2 KiB in all, and each dead address delays a machine. */
const MAX_FAILOVER_ADDRESSES = 8;

export interface ReconnectOptions {
  /** 0 leaves the daemon out. */
  readonly waitSeconds?: number;
  /** Further addresses of the same store, from `parseFailoverAddress`. */
  readonly failover?: readonly HostAndPort[];
}

/** `IPv4[:PORT]`, `IPv6` or `[IPv6][:PORT]`. */
export function parseFailoverAddress(text: string): HostAndPort {
  const match = /^(?:\[([\da-f:.]+)\]|([\d.]+))(?::(\d{1,5}))?$/i.exec(isIPv6(text) ? `[${text}]` : text);
  const [, ipv6 = '', ipv4 = '', port = DEFAULT_PORT] = match ?? [];
  if (!(isIPv6(ipv6) || isIPv4(ipv4)) || Number(port) < 1 || Number(port) > 65_535)
    throw new GlassdiskError(
      'Write it as an IP address with an optional port, such as 192.0.2.2 or [2001:db8::2]:10809. A machine cannot look up a name while its disk is away.',
    );
  if (/^[0:.]+$/.test(ipv6 || ipv4)) throw new GlassdiskError('Give the address at which machines reach that server.');
  return { host: ipv6 || ipv4, port: Number(port) };
}

export function checkReconnectOptions({ waitSeconds, failover = [] }: ReconnectOptions): void {
  if (failover.length > MAX_FAILOVER_ADDRESSES)
    throw new GlassdiskError(`Give --failover at most ${MAX_FAILOVER_ADDRESSES} times.`);
  if (failover.length > 0 && waitSeconds === 0)
    throw new GlassdiskError('--failover has no effect with --reconnect-wait 0.');
}

/** Empty if the daemon is left out. The daemon takes the first server's address from the initrd's own connection. */
export function reconnectArguments(
  { waitSeconds = DEFAULT_RECONNECT_WAIT_SECONDS, failover = [] }: ReconnectOptions,
  { exportName, port }: { exportName: string; port: number },
): string[] {
  if (waitSeconds === 0) return [];
  // The kernel keeps an argument with a dot in its name from init.
  return [
    `glassdisk.export=${exportName}`,
    `glassdisk.port=${port}`,
    `glassdisk.wait=${Math.ceil(waitSeconds)}`,
    ...(failover.length > 0 ? [`glassdisk.failover=${failover.map(formatAddress).join()}`] : []),
  ];
}
