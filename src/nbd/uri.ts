// Parses and formats NBD URIs.
import { GlassdiskError } from '../base/errors.js';
import { type Address, formatAddress } from '../transport/address.js';
import { DEFAULT_PORT } from './protocol.js';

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

export function formatUri(address: Address, exportName: string): string {
  if (!('path' in address)) return `nbd://${formatAddress(address)}/${exportName}`;
  return `nbd+unix:///${exportName}?socket=${encodeURIComponent(address.path).replaceAll('%2F', '/')}`;
}
