// The boots that guarded disks open for. A grant is a secret token that may begin one boot. A permit is an
// administrator's say that a draft's machine may be given a grant.
import { randomBytes } from 'node:crypto';
import { sha256Of } from '../../base/sha256.js';
import type { Catalog, UserRecord } from './catalog.js';

/** A machine connects seconds after it gets its token. This leaves room for a slow network and a storm. */
export const GRANT_MINUTES = 15;
/** Time to walk to the machine. */
export const PERMIT_MINUTES = 60;
const TOKEN_BYTES = 16;

const inMinutes = (minutes: number): string => new Date(Date.now() + minutes * 60_000).toISOString();

export function newToken(): string {
  return randomBytes(TOKEN_BYTES).toString('hex');
}

/** It replaces any earlier grant that has not been used. */
export function saveGrant(catalog: Catalog, user: string, token: string): void {
  const values = [catalog.user(user).name, sha256Of(token), inMinutes(GRANT_MINUTES)];
  catalog.run('INSERT OR REPLACE INTO grants VALUES (?, ?, ?)', ...values);
}

export function revokeGrant(catalog: Catalog, user: string): void {
  catalog.run('DELETE FROM grants WHERE user_name = ?', user);
}

export function hasGrant(catalog: Catalog, user: string): boolean {
  return grantedDigestOf(catalog, user) !== undefined;
}

export function isUnusedGrant(catalog: Catalog, user: string, token: string): boolean {
  return grantedDigestOf(catalog, user) === sha256Of(token);
}

/** Whether the token is that of the current boot, or may begin one. Digests are compared, so timing gives nothing away. */
export function isGranted(catalog: Catalog, user: UserRecord, token: string): boolean {
  return (user.token !== null && sha256Of(user.token) === sha256Of(token)) || isUnusedGrant(catalog, user.name, token);
}

export function savePermit(catalog: Catalog, draft: string): void {
  catalog.run('INSERT OR REPLACE INTO permits VALUES (?, ?)', draft, inMinutes(PERMIT_MINUTES));
}

export function hasPermit(catalog: Catalog, draft: string): boolean {
  return catalog.exists('SELECT 1 FROM permits WHERE user_name = ? AND expires_at > ?', draft, inMinutes(0));
}

/** A boot that has begun has used up its grant and its permit. */
export function useUpGrant(catalog: Catalog, user: string): void {
  revokeGrant(catalog, user);
  catalog.run('DELETE FROM permits WHERE user_name = ?', user);
}

function grantedDigestOf(catalog: Catalog, user: string): string | undefined {
  return catalog.value('SELECT token_digest FROM grants WHERE user_name = ? AND expires_at > ?', user, inMinutes(0));
}
