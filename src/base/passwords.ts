// Hashes and checks passwords with scrypt, in the thread pool.
import { randomBytes, scrypt, timingSafeEqual } from 'node:crypto';
import { availableParallelism } from 'node:os';
import { GlassdiskError } from './errors.js';
import { Turns } from './turns.js';

export const MIN_PASSWORD_CHARACTERS = 8;
export const MAX_PASSWORD_CHARACTERS = 256;

export interface ScryptCost {
  /** The base 2 logarithm of N. */
  readonly ln: number;
  readonly r: number;
  readonly p: number;
}

/** It takes 32 MiB. The time comes from `p`, since memory is what a server's cache is short of. */
const COST: ScryptCost = { ln: 15, r: 8, p: 3 };
/** A stored hash that asks for more is taken as damaged. */
const MAX_MEMORY_BYTES = 2 ** 28;
const SALT_BYTES = 16;
const KEY_BYTES = 32;
const STORED = /^\$scrypt\$ln=(\d\d?),r=(\d\d?),p=(\d\d?)\$([A-Za-z0-9+/]{22})\$([A-Za-z0-9+/]{43})$/;
const POOL_THREADS = Number(process.env.UV_THREADPOOL_SIZE) || 4;
/** The disks need a core too, and most of the thread pool for their reads and syncs. */
export const HASHES_AT_ONCE: number = Math.max(2, Math.min(8, availableParallelism() - 1, POOL_THREADS >> 2));
const MAX_WAITING = 64;

/** Too many passwords are waiting to be checked. */
export class TooManyPasswords extends GlassdiskError {}

const turns = new Turns(HASHES_AT_ONCE);

/** Its errors never quote the password. */
export function checkNewPassword(password: string): void {
  const { length } = [...password];
  if (length < MIN_PASSWORD_CHARACTERS || length > MAX_PASSWORD_CHARACTERS)
    throw new GlassdiskError(
      `A password must have ${MIN_PASSWORD_CHARACTERS} to ${MAX_PASSWORD_CHARACTERS} characters.`,
    );
  if (/\p{Cc}/u.test(password))
    throw new GlassdiskError(
      'A password cannot have a tab or another control character, since a form would not take it.',
    );
}

/** Returns text in the PHC string format, which has the parameters and the salt. */
export async function hashPassword(password: string, cost = COST): Promise<string> {
  const salt = randomBytes(SALT_BYTES);
  const parts = [salt, await derive(password, salt, cost)].map((bytes) => bytes.toString('base64').replace(/=+$/, ''));
  return `$scrypt$ln=${cost.ln},r=${cost.r},p=${cost.p}$${parts.join('$')}`;
}

/** Two at a time, so that sign-ins take their turn between them. */
export async function hashPasswords(
  passwords: readonly string[],
  onProgress?: (doing: string, share: number) => void,
): Promise<string[]> {
  const hashes: string[] = [];
  while (hashes.length < passwords.length) {
    onProgress?.('Hashing passwords', hashes.length / passwords.length);
    const some = passwords.slice(hashes.length, hashes.length + 2);
    hashes.push(...(await Promise.all(some.map((password) => hashPassword(password)))));
  }
  return hashes;
}

/** For an account that does not exist, pass no hash. The answer is then no, and takes as long as any other. */
export async function isPassword(password: string, hash: string | undefined): Promise<boolean> {
  if (hash === undefined) return hashPassword(password).then(() => false);
  const [, ln, r, p, salt, key] = STORED.exec(hash) ?? [];
  if (!key || 128 * 2 ** Number(ln) * Number(r) >= MAX_MEMORY_BYTES)
    throw new GlassdiskError('The stored password is damaged, or comes from a newer glassdisk. Set it again.');
  const derived = await derive(password, Buffer.from(salt, 'base64'), { ln: Number(ln), r: Number(r), p: Number(p) });
  return timingSafeEqual(derived, Buffer.from(key, 'base64'));
}

async function derive(password: string, salt: Buffer, { ln, r, p }: ScryptCost): Promise<Buffer> {
  if (turns.waiting >= MAX_WAITING)
    throw new TooManyPasswords('Too many people are signing in. Try again in a moment.');
  // Keyboards and systems differ in how they encode an accented letter.
  const text = password.normalize('NFKC');
  const options = { N: 2 ** ln, r, p, maxmem: MAX_MEMORY_BYTES };
  return turns.run(
    () =>
      new Promise((resolve, reject) =>
        scrypt(text, salt, KEY_BYTES, options, (error, key) => (error ? reject(error) : resolve(key))),
      ),
  );
}
