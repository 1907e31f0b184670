// Reads the file of CHAP names and secrets.
import { GlassdiskError } from '../../base/errors.js';
import { quote } from '../../base/names.js';
import { textOf } from '../../base/text/lines.js';

/** RFC 7143 asks for 96 bits, since a shorter secret can be guessed from a recorded login. */
const MIN_SECRET_CHARACTERS = 12;
/** The longest name or secret. */
const MAX_CHARACTERS = 255;

export interface Credentials {
  readonly name: string;
  readonly secret: string;
}

export interface ChapAccount extends Credentials {
  /** What the target answers with, if the initiator challenges it in turn. */
  readonly target?: Credentials;
}

export type ChapAccounts = ReadonlyMap<string, ChapAccount>;

/** Lines of `NAME SECRET`, or `NAME SECRET TARGET-NAME TARGET-SECRET`. Errors give a line's number, never its text. */
export async function readChapAccounts(path: string): Promise<ChapAccounts> {
  const accounts = new Map<string, ChapAccount>();
  const [initiatorSecrets, targetSecrets] = [new Set<string>(), new Set<string>()];
  for (const [index, line] of (await textOf(path, 'CHAP file')).split('\n').entries()) {
    const words = line.trim().split(/\s+/);
    if (words[0] === '' || words[0].startsWith('#')) continue;
    const refuse = (cause: string): GlassdiskError => new GlassdiskError(`Line ${index + 1} of ${path} ${cause}.`);
    if (words.length !== 2 && words.length !== 4)
      throw refuse('is not NAME SECRET, or NAME SECRET TARGET-NAME TARGET-SECRET');
    if (words.some((word) => word.length > MAX_CHARACTERS || /[^!-~]/.test(word)))
      throw refuse(`has a word that is not ASCII, or has over ${MAX_CHARACTERS} characters`);
    const [name, secret, targetName, targetSecret] = words;
    const target = words.length === 4 ? { name: targetName, secret: targetSecret } : undefined;
    if (Math.min(secret.length, (target?.secret ?? secret).length) < MIN_SECRET_CHARACTERS)
      throw refuse(`has a secret of fewer than ${MIN_SECRET_CHARACTERS} characters`);
    if (accounts.has(name)) throw refuse(`gives ${quote(name)} a second secret`);
    initiatorSecrets.add(secret);
    if (target) targetSecrets.add(target.secret);
    // Otherwise the target could be made to answer its own challenge.
    if (targetSecrets.has(secret) || (target && initiatorSecrets.has(target.secret)))
      throw refuse("has a secret that is both an initiator's and the target's");
    accounts.set(name, { name, secret, target });
  }
  if (accounts.size === 0) throw new GlassdiskError(`${path} holds no secrets.`);
  return accounts;
}
