// Records the token of each user's current boot, and the tokens of the boots that have ended. A machine that reconnects
// with an ended token is refused, since its disk may have been reset or replaced under it.

import type { Catalog } from './catalog.js';
import { useUpGrant } from './grants.js';

/** How many ended tokens are kept for each user. A machine from longer ago is not going to reconnect. */
const ENDED_BOOTS_KEPT = 1000;

const LOSS_FORMAT = 1;

/** Why a user's last boot has ended, if that was for lost writes. It is kept until the next boot with a token. */
export interface Loss {
  readonly format: number;
  readonly token: string | null;
  readonly cause: string;
  /** A machine without a token may still be running on the disk as it was. */
  readonly refusesTokenless: boolean;
}

const lossSetting = (name: string): string => `lost-writes/${name}`;

/** Ends the user's current boot and makes `token` the current one. A null token only ends the boot. */
export function beginBoot(catalog: Catalog, name: string, token: string | null): void {
  catalog.atomically(() => {
    const end = `INSERT OR IGNORE INTO ended_boots (user_name, token)
      SELECT name, token FROM users WHERE name = ? AND token IS NOT NULL`;
    const forgetOldest = `DELETE FROM ended_boots WHERE id IN
      (SELECT id FROM ended_boots WHERE user_name = ? ORDER BY id DESC LIMIT -1 OFFSET ?)`;
    catalog.run(end, name);
    catalog.run(forgetOldest, name, ENDED_BOOTS_KEPT);
    catalog.run('UPDATE users SET token = ? WHERE name = ?', token, name);
    catalog.dropSetting(lossSetting(name));
    if (token !== null) useUpGrant(catalog, name);
  });
}

/** Call it in a transaction. */
export function endBootForLoss(catalog: Catalog, name: string, cause: string): void {
  const token = catalog.user(name).token ?? lossOf(catalog, name)?.token ?? null;
  beginBoot(catalog, name, null);
  catalog.saveSetting(lossSetting(name), { format: LOSS_FORMAT, token, cause, refusesTokenless: true } satisfies Loss);
}

export function lossOf(catalog: Catalog, name: string): Loss | undefined {
  return catalog.setting(lossSetting(name));
}

/** Call it in a transaction. */
export function admitTokenless(catalog: Catalog, name: string): void {
  const loss = lossOf(catalog, name);
  if (loss?.refusesTokenless) catalog.saveSetting(lossSetting(name), { ...loss, refusesTokenless: false });
}

export function bootHasEnded(catalog: Catalog, name: string, token: string): boolean {
  return catalog.exists('SELECT 1 FROM ended_boots WHERE user_name = ? AND token = ?', name, token);
}

/** Oldest first. */
export function endedTokensOf(catalog: Catalog, name: string): string[] {
  return catalog.values('SELECT token FROM ended_boots WHERE user_name = ? ORDER BY id', name);
}

/** Gives a user that has moved to this store the tokens that it had on the other. */
export function restoreBoots(
  catalog: Catalog,
  name: string,
  { endedTokens, token }: { endedTokens: readonly string[]; token: string | null },
): void {
  for (const each of [...endedTokens, token]) beginBoot(catalog, name, each);
  // If the user has lived here before, its current boot was recorded as ended when it left.
  catalog.run('DELETE FROM ended_boots WHERE user_name = ? AND token = ?', name, token);
}

/** Gives a renamed user's boots to its new name, and ends them under the old one, which another user may get. */
export function handOverBoots(catalog: Catalog, name: string, newName: string): void {
  const loss = lossOf(catalog, name);
  restoreBoots(catalog, newName, { endedTokens: endedTokensOf(catalog, name), token: catalog.user(name).token });
  if (loss) catalog.saveSetting(lossSetting(newName), loss);
  beginBoot(catalog, name, null);
}
