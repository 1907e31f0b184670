// The rows of holds. A row counts only while its file is locked: see store/holds.ts.
import type { Catalog } from './catalog.js';

interface Hold {
  readonly id: string;
  readonly purpose: string;
}

export function holdOn(catalog: Catalog, user: string): Hold | undefined {
  return catalog.row('SELECT lock_id AS id, purpose FROM holds WHERE user_name = ?', user);
}

export function saveHold(catalog: Catalog, user: string, { id, purpose }: Hold): void {
  catalog.run('INSERT OR REPLACE INTO holds VALUES (?, ?, ?)', user, id, purpose);
}

/** Call it in a transaction, after `checkNotHeld`. If the holder is alive after all, it can no longer commit. */
export function endDeadHold(catalog: Catalog, user: string): void {
  catalog.run('DELETE FROM holds WHERE user_name = ?', user);
}

/** Without an id, all of them. */
export function dropHolds(catalog: Catalog, id?: string): void {
  catalog.run('DELETE FROM holds WHERE lock_id = coalesce(?, lock_id)', id ?? null);
}
