// Parses and formats the addresses of listeners.

import { GlassdiskError } from '../base/errors.js';

export interface HostAndPort {
  readonly host: string;
  readonly port: number;
}

export interface SocketPath {
  readonly path: string;
  /** For a listener. By default, only its own account can open the socket. */
  readonly mode?: number;
  readonly gid?: number;
}

export type Address = HostAndPort | SocketPath;

/** `HOST:PORT`, `[IPv6]:PORT`, or `:PORT` for every address. */
export function parseHostAndPort(text: string): HostAndPort {
  const match = /^(?:\[([^\]]+)\]|([^:/[\]]*)):(\d{1,5})$/.exec(text);
  if (!match || Number(match[3]) > 65_535)
    throw new GlassdiskError('Write it as HOST:PORT, such as 127.0.0.1:10809 or [::1]:10809.');
  return { host: match[1] ?? match[2], port: Number(match[3]) };
}

/** As `parseHostAndPort`, or a Unix socket as `unix:PATH` or any path with a slash. */
export function parseAddress(text: string): Address {
  if (/^unix:./.test(text)) return { path: text.slice('unix:'.length) };
  return text.includes('/') && !text.includes('://') ? { path: text } : parseHostAndPort(text);
}

/** Where this machine can connect to a listener, which may be on "every address". */
export function reachable(address: Address): Address {
  if ('path' in address || !['0.0.0.0', '::'].includes(address.host)) return address;
  return { host: '127.0.0.1', port: address.port };
}

export function formatAddress(address: Address): string {
  if ('path' in address) return `unix:${address.path}`;
  return `${address.host.includes(':') ? `[${address.host}]` : address.host}:${address.port}`;
}
