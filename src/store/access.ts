// The rules on who may open a user's disk, by network address and identity.

import { BlockList, isIP } from 'node:net';
import { GlassdiskError } from '../base/errors.js';
import { quote } from '../base/names.js';
import type { Peer } from '../transport/block-device.js';

/** Who may open a disk. An empty list sets no condition; a caller must meet both lists. */
export interface Access {
  /** Addresses, and ranges such as 192.0.2.0/24. */
  readonly addresses: readonly string[];
  /** `psk:NAME` and `x509:COMMON-NAME` from TLS, and `chap:NAME` from iSCSI. */
  readonly identities: readonly string[];
  /** The disk opens only for a boot that the server has granted, and is in no client's listing. */
  readonly guarded?: true;
  /** Its machine asks who is there before it boots. Such a disk is also guarded, and volatile. */
  readonly signIn?: true;
}

export const OPEN_ACCESS: Access = { addresses: [], identities: [] };

/** What is left undefined stays as it is. */
export interface AccessChanges extends Partial<Pick<Access, 'addresses' | 'identities'>> {
  readonly guarded?: boolean;
  readonly signIn?: boolean;
}

/** Throws if the rules would not be valid. */
export function changedAccess(before: Access, changes: AccessChanges): Access {
  const { addresses = before.addresses, identities = before.identities, signIn = before.signIn } = changes;
  if (signIn && changes.guarded === false)
    throw new GlassdiskError('The disk of a machine that asks who is there is always guarded.');
  checkAccess({ addresses, identities });
  const guarded = signIn || (changes.guarded ?? before.guarded);
  return { addresses, identities, ...(guarded && { guarded }), ...(signIn && { signIn }) };
}

/** Otherwise one person would find what the last has left, such as the secret of a home disk in a log. */
export function checkSignInIsVolatile(name: string, { signIn }: AccessChanges, volatile = false): void {
  if (signIn && !volatile)
    throw new GlassdiskError(`People sign in at ${name}, so it must be volatile. Give --volatile.`);
}

export function checkAccess({ addresses, identities }: Access): void {
  rangesOf(addresses);
  const odd = identities.find((identity) => !/^(psk|x509|chap):\P{Cc}+$/u.test(identity));
  if (odd !== undefined) {
    throw new GlassdiskError(`${quote(odd)} is not an identity. Write psk:NAME, x509:COMMON-NAME or chap:NAME.`);
  }
}

export function isOpenToAnyone({ addresses, identities, guarded }: Access): boolean {
  if (guarded) return false;
  return identities.length === 0 && (addresses.length === 0 || addresses.some((range) => range.endsWith('/0')));
}

export function checkMayOpen(peer: Peer, { name, access }: { name: string; access: Access }): void {
  const objection = objectionTo(peer, access);
  if (objection) throw new GlassdiskError(`The disk ${name} may not be opened ${objection}.`, 'EPERM');
}

/** Why the peer is refused, as words that follow "may not be opened". Undefined if it is allowed. */
export function objectionTo(peer: Peer, { addresses, identities }: Access): string | undefined {
  if (addresses.length > 0 && !inRanges(peer.address, addresses)) return `from ${peer.address}`;
  if (identities.length === 0) return undefined;
  if (peer.identity === undefined)
    return identities.every((each) => each.startsWith('chap:')) ? 'without a CHAP identity' : 'without a TLS identity';
  return identities.includes(peer.identity) ? undefined : `by ${quote(peer.identity)}`;
}

export function isLoopback(address: string): boolean {
  return inRanges(address, ['127.0.0.0/8', '::1']);
}

export function inRanges(address: string, ranges: readonly string[]): boolean {
  const [bare] = address.split('%');
  return rangesOf(ranges).check(bare, isIP(bare) === 6 ? 'ipv6' : 'ipv4');
}

function rangesOf(ranges: readonly string[]): BlockList {
  const list = new BlockList();
  for (const range of ranges) {
    const [, address = '', prefix] = /^([^/%]+)(?:\/(0|[1-9]\d*))?$/.exec(range) ?? [];
    const bits = isIP(address) === 6 ? 128 : 32;
    if (isIP(address) === 0 || Number(prefix ?? bits) > bits) {
      throw new GlassdiskError(
        `${quote(range)} is not an address or a range. Write it like 192.0.2.7 or 192.0.2.0/24.`,
      );
    }
    list.addSubnet(address, Number(prefix ?? bits), bits === 128 ? 'ipv6' : 'ipv4');
  }
  return list;
}
