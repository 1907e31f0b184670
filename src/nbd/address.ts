import { GlassdiskError } from '../errors.js';
import { DEFAULT_PORT } from './protocol.js';

export type Address = { readonly host: string; readonly port: number } | { readonly path: string };

export interface NbdUri {
  readonly address: Address;
  readonly exportName: string;
}

export function looksLikeUri(text: string): boolean {
  return /^[a-z][a-z0-9+.-]*:\/\//i.test(text);
}

/** Parses `nbd://HOST[:PORT][/EXPORT]` and `nbd+unix:///[EXPORT]?socket=PATH`. */
export function parseUri(text: string): NbdUri {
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
