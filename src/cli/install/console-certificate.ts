// The certificate with which the console speaks HTTPS: the one given, the one that is there, or a new self-signed one.
import { X509Certificate } from 'node:crypto';
import { chmodSync, chownSync, lstatSync } from 'node:fs';
import { hostname } from 'node:os';
import { type Certificate, type CertificateFiles, readCertificate } from '../../admin/certificate.js';
import { GlassdiskError, messageOf, orNothing } from '../../base/errors.js';
import { contentsOf, keepCopy, replaceFile, type Step } from './files.js';
import { account, findAccount, run } from './host.js';
import { ACCOUNT, SETTINGS_FOLDER } from './installation.js';

export const CERTIFICATE_FILES: CertificateFiles = {
  certPath: `${SETTINGS_FOLDER}/cert.pem`,
  keyPath: `${SETTINGS_FOLDER}/key.pem`,
};

/** Marks the certificates that were made here. No other is replaced unasked. */
const ORGANISATION = 'O=glassdisk install';
/** The most that Apple's systems accept. */
const VALID_DAYS = 825;
const KEY_MODE = 0o640;
const RENEWAL_MS = 90 * 86_400_000;

export type Pem = Certificate['pem'];

/** The certificate to put in `CERTIFICATE_FILES`, or nothing if the one there is to stay. */
export async function nextCertificate(address: string, given: CertificateFiles | undefined): Promise<Pem | undefined> {
  const present = await readCertificate(CERTIFICATE_FILES).catch((error: unknown) => messageOf(error));
  if (given) {
    const { pem } = await readCertificate(given);
    return typeof present !== 'string' && present.pem.cert.trim() === pem.cert.trim() ? undefined : pem;
  }
  if (typeof present !== 'string') {
    const { leaf } = present;
    const isFit = leaf.checkIP(address) && Date.parse(leaf.validTo) > Date.now() + RENEWAL_MS;
    return isFit || !isOwn(present.pem.cert) ? undefined : selfSigned(address);
  }
  // A run that was killed may have written only the key.
  const cert = contentsOf(CERTIFICATE_FILES.certPath);
  if (cert === undefined || isOwn(cert)) return selfSigned(address);
  throw new GlassdiskError(`${present} Give --tls-cert and --tls-key, or remove both files to get a self-signed pair.`);
}

export function certificateSteps({ cert, key }: Pem): Step[] {
  const { certPath, keyPath } = CERTIFICATE_FILES;
  const write = async (): Promise<void> => {
    replaceFile(keyPath, `${key.trim()}\n`, { mode: KEY_MODE, uid: 0, gid: (await account()).gid });
    replaceFile(certPath, `${cert.trim()}\n`);
  };
  const what = `write ${isOwn(cert) ? 'a self-signed' : 'your'} certificate to ${certPath}, and its key to ${keyPath}`;
  return [...keepCopy(keyPath), ...keepCopy(certPath), { what, run: write }];
}

/** A key that was put back from another host has that host's group. */
export async function keyAccessSteps(): Promise<Step[]> {
  const { keyPath } = CERTIFICATE_FILES;
  const [ids, found] = [await findAccount(), lstatSync(keyPath)];
  if (!found.isFile() || found.uid === ids?.uid || (found.gid === ids?.gid && found.mode & 0o040)) return [];
  const allow = async (): Promise<void> => {
    chownSync(keyPath, 0, (await account()).gid);
    chmodSync(keyPath, KEY_MODE);
  };
  return [{ what: `let the account ${ACCOUNT} read ${keyPath}`, run: allow }];
}

function isOwn(cert: string): boolean {
  return orNothing(() => new X509Certificate(cert).issuer.split('\n').includes(ORGANISATION)) === true;
}

async function selfSigned(address: string): Promise<Pem> {
  const hosts = [hostname(), 'localhost'].filter((name) => /^[a-z\d][a-z\d.-]*$/i.test(name));
  // The first name is the one in the dashboard's link.
  const names = [`IP:${address}`, 'IP:127.0.0.1', ...new Set(hosts.map((name) => `DNS:${name}`))];
  const both = await run(
    'openssl',
    ...'req -x509 -config /dev/null -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout -'.split(' '),
    ...['-days', `${VALID_DAYS}`, '-subj', `/${ORGANISATION}/CN=${address}`],
    ...['-addext', `subjectAltName=${names.join()}`, '-addext', 'extendedKeyUsage=serverAuth'],
    // Or a browser that trusts it would trust its key to sign for any site.
    ...['-addext', 'basicConstraints=critical,CA:FALSE'],
  );
  const start = both.indexOf('-----BEGIN CERTIFICATE');
  return { key: both.slice(0, start), cert: both.slice(start) };
}
