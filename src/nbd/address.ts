// Parses and formats NBD URIs and listening addresses.

import { GlassdiskError } from '../base/errors.js';
import { DEFAULT_PORT } from './protocol.js';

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

export interface NbdUri {
  readonly address: Address;
  readonly exportName: string;
}

export function looksLikeUri(text: string): boolean {
  return /^[a-z][a-z0-9+.-]*:\/\//i.test(text);
}

/** Parses `nbd://HOST[:PORT][/EXPORT]` and `nbd+unix:///[EXPORT]?socket=PATH`. */
export function parseUri(text: string): NbdUri {
  if (/^nbds(\+\w+)?:/i.test(text)) {
    throw new GlassdiskError(`${text} requires TLS, which glassdisk's NBD client does not speak.`);
  }
  try {
    const url = new URL(text);
    const exportName = decodeURIComponent(url.pathname.slice(1));
    const path = /[?&]socket=([^&]+)/.exec(url.search)?.[1];
    if (url.protocol === 'nbd+unix:' && path) return { address: { path: decodeURIComponent(path) }, exportName };
    if (url.protocol === 'nbd:') {
      const host = url.hostname.replace(/^\[|\]$/g, '') || 'localhost';
      return { address: { host, port: url.port ? Number(url.port) : DEFAULT_PORT }, exportName };
    }
  } catch {
    // Reported below, with the forms that work.
  }
  throw new GlassdiskError(`${text} is not of the form nbd://HOST:PORT/EXPORT or nbd+unix:///EXPORT?socket=PATH.`);
}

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

export function formatUri(address: Address, exportName: string): string {
  if (!('path' in address)) return `nbd://${formatAddress(address)}/${exportName}`;
  return `nbd+unix:///${exportName}?socket=${encodeURIComponent(address.path).replaceAll('%2F', '/')}`;
}
