// One short connection to the directory. Only this folder's `ldap.ts` loads it, and that is loaded on demand.
import { connect, isIP, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { Client, ResultCodeError } from 'ldapts';
import { GlassdiskError, messageOf } from '../../base/errors.js';
import { printable } from '../../base/names.js';
import { type DirectorySettings, hostOf } from './settings.js';

const REFERRAL = 10;

/** Every failure becomes an error that names the directory and the cause, for an administrator. */
export async function withConnection<Result>(
  settings: DirectorySettings,
  use: (client: Client) => Promise<Result>,
): Promise<Result> {
  const { url, security, ca, timeoutSeconds } = settings;
  const host = hostOf(url);
  // The authority that was given is trusted even if it is not a root.
  const tls = { host, ca, allowPartialTrustChain: ca !== undefined, servername: isIP(host) ? undefined : host };
  let socket: Socket | undefined;
  // ldapts would replace a dropped connection without a word, and without StartTLS. A password could then go in the clear.
  const openOnce = (port: number): Socket => {
    if (socket) throw new Error('it has closed the connection');
    socket = security === 'ldaps' ? connectTls({ ...tls, port }) : connect(port, host);
    return socket;
  };
  const client = new Client({ url, [security === 'ldaps' ? 'createSecureConnection' : 'createConnection']: openOnce });
  const work = async (): Promise<Result> => {
    if (security === 'start-tls') await client.startTLS({ ...tls }).catch(failedAt('StartTLS failed'));
    const result = await use(client);
    await client.unbind().catch(() => {});
    return result;
  };
  // The timeouts of ldapts do not cover the handshake of StartTLS.
  let timer: NodeJS.Timeout | undefined;
  const deadline = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(new Error(`it has not answered in ${timeoutSeconds} s`)), timeoutSeconds * 1000);
  });
  try {
    return await Promise.race([work(), deadline]);
  } catch (error) {
    const cause = causeOf(error);
    const advice = /self.signed|issuer|verify the first/i.test(cause) ? ' Give its authority with --ca.' : '';
    throw new GlassdiskError(`Cannot use the directory ${url}: ${cause.replace(/\.?$/, '.')}${advice}`, 'EIO');
  } finally {
    clearTimeout(timer);
    socket?.destroy();
  }
}

/** For `catch`. It puts the step before the cause. */
export function failedAt(step: string): (error: unknown) => never {
  return (error) => {
    throw new Error(`${step}: ${causeOf(error)}`);
  };
}

/** A directory may answer with only a code, which ldapts makes the name of the error's class. */
export function causeOf(error: unknown): string {
  // To follow it would send a password to a server that no administrator has named.
  if (error instanceof ResultCodeError && error.code === REFERRAL)
    return "it gives a referral to another server, which is not followed. Check the DN, or use that server's URL";
  const [message, code] = messageOf(error instanceof AggregateError ? error.errors[0] : error).split(/ ?Code: 0x/);
  if (code === undefined) return printable(message);
  const words = (error as Error).name.replace(/Error$/, '').replace(/(?<=[a-z])(?=[A-Z])/g, ' ');
  return printable([words.toLowerCase(), message.trim() && `(${message.trim()})`].filter(Boolean).join(' '));
}
