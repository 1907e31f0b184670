// The admin listener's certificate: reading it, taking up a renewed one, and the name that it gives the server.
import { createPrivateKey, X509Certificate } from 'node:crypto';
import type { Server } from 'node:https';
import { isIP } from 'node:net';
import { hostname } from 'node:os';
import { createSecureContext } from 'node:tls';
import { GlassdiskError, type Log, messageOf } from '../base/errors.js';
import { textOf } from '../base/text/lines.js';
import { isLoopback } from '../store/access.js';
import { PINNED_NAME } from '../store/server-file.js';

/** How often the files are read again. Watching them would miss a link that is pointed elsewhere, as certbot does. */
const CHECK_MS = 1000;

export interface CertificateFiles {
  readonly certPath: string;
  readonly keyPath: string;
}

export interface Certificate extends CertificateFiles {
  readonly pem: { readonly cert: string; readonly key: string };
  readonly leaf: X509Certificate;
}

/** Returns `known` if the files have not changed since that was read. */
export async function readCertificate(files: CertificateFiles, known?: Certificate): Promise<Certificate> {
  const { certPath, keyPath } = files;
  const pem = { cert: await textOf(certPath, 'certificate'), key: await textOf(keyPath, 'key') };
  if (pem.cert === known?.pem.cert && pem.key === known.pem.key) return known;
  const leaf = parsing(`${certPath} holds no certificate in PEM format`, () => new X509Certificate(pem.cert));
  const key = parsing(`${keyPath} holds no private key in PEM format without a passphrase`, () =>
    createPrivateKey({ key: pem.key, passphrase: '' }),
  );
  if (!leaf.checkPrivateKey(key))
    throw new GlassdiskError(`${keyPath} is not the key of the first certificate in ${certPath}.`);
  parsing(`TLS cannot use ${certPath}`, () => createSecureContext(pem));
  return { certPath, keyPath, pem, leaf };
}

function parsing<Result>(failure: string, parse: () => Result): Result {
  try {
    return parse();
  } catch (error) {
    throw new GlassdiskError(`${failure} (${messageOf(error)}).`);
  }
}

/** Gives a listener each new certificate that appears in the files, until it closes. Returns a getter of the current one. */
export function followRenewals(server: Server, first: Certificate, log: Log): () => Certificate {
  // Commands go on getting the first one, so that no renewal can come between their reading its pin and connecting.
  server.addContext(PINNED_NAME, first.pem);
  let current = first;
  let failure = { message: '', checks: 0 };
  const check = async (): Promise<void> => {
    try {
      const next = await readCertificate(first, current);
      if (next !== current) server.setSecureContext(next.pem);
      current = next;
      failure = { message: '', checks: 0 };
    } catch (error) {
      const message = messageOf(error);
      failure = { message, checks: message === failure.message ? failure.checks + 1 : 1 };
      // The first check may have come between the writing of one file and the other.
      if (failure.checks === 2) log(`The admin listener keeps its old certificate. ${message}`);
    }
    if (server.listening) timer.refresh();
  };
  const timer = setTimeout(check, CHECK_MS).unref();
  server.once('close', () => clearTimeout(timer));
  return () => current;
}

/**
 * A name or address of the listener that a browser will accept the certificate for, if there is any. `given` is the
 * host that the user wrote, and `bound` the address that it came to.
 */
export function certifiedHost({ leaf }: Certificate, given: string, bound: string): string | undefined {
  const listed = Array.from(
    leaf.subjectAltName?.matchAll(/(?:^|, )(?:DNS|IP Address):([\w.:-]+)(?=,|$)/g) ?? [],
    ([, name]) => name,
  );
  const isLocal = (host: string): boolean => host === 'localhost' || (isIP(host) > 0 && isLoopback(host));
  const remote = [...listed.filter((host) => !isLocal(host)), hostname()];
  const candidates = ['0.0.0.0', '::'].includes(bound)
    ? [...remote, '127.0.0.1', 'localhost']
    : [given, bound, ...(isLocal(bound) ? ['localhost'] : remote.filter((host) => !isIP(host)))];
  return candidates.find((host) => (isIP(host) ? leaf.checkIP(host) : leaf.checkHost(host, { subject: 'never' })));
}
