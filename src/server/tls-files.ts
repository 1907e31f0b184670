// Reads TLS credentials from the files that QEMU, libnbd and nbdkit also use.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { codeOf, GlassdiskError, messageOf } from '../base/errors.js';
import { decodeText } from '../base/text/encoding.js';
import type { TlsSettings } from '../nbd/server/tls.js';

/** Shorter keys can be guessed from a recorded handshake. */
const MIN_KEY_BYTES = 16;
/** The longest pre-shared key that is accepted. */
const MAX_KEY_BYTES = 256;

export interface TlsFiles {
  readonly mode?: 'off' | 'on' | 'require';
  readonly certificates?: string;
  readonly psk?: string;
  readonly verifyPeer?: boolean;
}

/** Credentials without a mode mean `require`: whoever gives them does not expect disks to go out in the clear. */
export function loadTls({ mode, certificates, psk, verifyPeer = false }: TlsFiles): TlsSettings | undefined {
  const hasCredentials = certificates !== undefined || psk !== undefined;
  if (mode === 'off' || (!mode && !hasCredentials && !verifyPeer)) return undefined;
  if (!hasCredentials) throw new GlassdiskError('TLS needs --tls-certificates DIR or --tls-psk FILE.');
  if (verifyPeer && mode === 'on') {
    throw new GlassdiskError('--tls-verify-peer needs --tls require, or a client could simply leave TLS out.');
  }
  const x509 = certificates === undefined ? undefined : readCertificates(certificates);
  if (verifyPeer && x509 && !x509.ca && psk === undefined) {
    throw new GlassdiskError(`--tls-verify-peer needs ca-cert.pem in ${certificates}.`);
  }
  return { required: mode !== 'on', verifyPeer, x509, keys: psk === undefined ? undefined : readKeys(psk) };
}

function readCertificates(folder: string): TlsSettings['x509'] {
  const optional = (name: string): Buffer | undefined =>
    existsSync(join(folder, name)) ? read(join(folder, name)) : undefined;
  return {
    cert: read(join(folder, 'server-cert.pem')),
    key: read(join(folder, 'server-key.pem')),
    ca: optional('ca-cert.pem'),
    crl: optional('ca-crl.pem'),
  };
}

/** Lines of `NAME:HEX`, as psktool writes them. Errors give the line and never its text, which is a secret. */
export function readKeys(path: string): Map<string, Buffer> {
  const keys = new Map<string, Buffer>();
  for (const [index, raw] of decodeText(read(path))
    .split(/\r\n|\r|\n/)
    .entries()) {
    const line = raw.trim();
    if (line === '' || line.startsWith('#')) continue;
    const refuse = (cause: string): GlassdiskError => new GlassdiskError(`Line ${index + 1} of ${path} ${cause}.`);
    const [, name, hex] = /^([^:]*[^:\s])\s*:\s*((?:[0-9a-f]{2})+)$/i.exec(line) ?? [];
    if (!hex) throw refuse('is not NAME:KEY, with the key in hexadecimal');
    if (hex.length < 2 * MIN_KEY_BYTES || hex.length > 2 * MAX_KEY_BYTES) {
      throw refuse(`has a key of ${hex.length / 2} bytes. It needs ${MIN_KEY_BYTES} to ${MAX_KEY_BYTES}`);
    }
    if (keys.has(name)) throw refuse(`gives ${JSON.stringify(name)} a second key`);
    keys.set(name, Buffer.from(hex, 'hex'));
  }
  if (keys.size === 0) throw new GlassdiskError(`${path} holds no keys.`);
  return keys;
}

function read(path: string): Buffer {
  try {
    return readFileSync(path);
  } catch (error) {
    throw new GlassdiskError(
      `Cannot read ${path}: ${codeOf(error) === 'ENOENT' ? 'there is no such file' : messageOf(error)}.`,
    );
  }
}
