// The iSCSI names of users' disks: PREFIX:USER, PREFIX:USER:TOKEN and PREFIX:USER:TOKEN:resume.
import { GlassdiskError } from '../base/errors.js';
import { isValidName, quote } from '../base/names.js';

/** An iSCSI name starts with a date and a domain. `internal` is reserved for private networks. */
export const TARGET_PREFIX = 'iqn.2026-12.internal.glassdisk';

/** A user's name may have these and an iSCSI name may not. Initiators are free to lower the case of a name. */
const FOLDED = /[A-Z_]/g;

/**
 * A name with capitals or "_" is written with small letters and "-", after a number whose bits say where. So PC1 is
 * 3.pc1, and no two users share a target. No user's name starts with a digit.
 */
export function targetNameOf(user: string): string {
  let places = 0n;
  const folded = user.replace(FOLDED, (character, at: number) => {
    places |= 1n << BigInt(at);
    return character === '_' ? '-' : character.toLowerCase();
  });
  return `${TARGET_PREFIX}:${places === 0n ? '' : `${places}.`}${folded}`;
}

export interface Target {
  readonly user: string;
  /** The same disk and boot, as `Exports` names them. */
  readonly exportName: string;
}

export function parseTargetName(name: string): Target {
  const [prefix, written = '', ...boot] = name.split(':');
  const user = unfold(written);
  const [token, resume, ...more] = boot;
  // A token may be a secret, and these messages are logged.
  const shown = quote(boot.length > 0 ? `${prefix}:${written}:...` : name);
  if (prefix !== TARGET_PREFIX || !isValidName(user) || more.length > 0 || (resume ?? 'resume') !== 'resume')
    throw new GlassdiskError(`${shown} is not ${TARGET_PREFIX}:DISK, with or without :TOKEN after it.`);
  if (targetNameOf(user) !== `${prefix}:${written}`)
    throw new GlassdiskError(`There is no target ${shown}. That of a disk named ${user} is ${targetNameOf(user)}.`);
  if (token !== undefined && !/^[a-z0-9.-]{1,128}$/.test(token))
    throw new GlassdiskError(`The token in ${shown} must have 1 to 128 small letters, digits, "." and "-".`);
  return { user, exportName: [user, ...boot].join('/') };
}

function unfold(written: string): string {
  const [, digits, folded] = /^(\d{1,20})\.(.{1,64})$/.exec(written) ?? [];
  if (digits === undefined) return written;
  return folded.replace(/[a-z-]/g, (character, at: number) => {
    if (((BigInt(digits) >> BigInt(at)) & 1n) === 0n) return character;
    return character === '-' ? '_' : character.toUpperCase();
  });
}
