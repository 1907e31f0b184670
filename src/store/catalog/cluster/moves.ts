// The moves of users between an origin and its edges, and how they ended.
import { GlassdiskError } from '../../../base/errors.js';
import type { Catalog } from '../catalog.js';
import { checkNotPersonal } from '../owners.js';
import { removeUser, setUserAside } from '../user-changes.js';

/** A move that is under way. `direction` is as seen from the store that has the record. */
export interface MoveRecord {
  readonly id: string;
  readonly user: string;
  readonly edge: string;
  readonly direction: 'in' | 'out';
}

export interface MoveOutcome {
  readonly id: string;
  readonly arrived: boolean;
}

/** The moves that are under way. Nobody may open those users' disks in this store meanwhile. */
export function movesIn(catalog: Catalog): MoveRecord[] {
  return catalog.rows('SELECT id, user_name AS user, edge, direction FROM moves ORDER BY id');
}

/**
 * Call it in a transaction. An arriving user must not exist here yet, or a failed move would delete it as its own
 * unfinished copy.
 */
export function beginMove(catalog: Catalog, { id, user, edge, direction }: MoveRecord): void {
  if (catalog.isMoving(user)) throw new GlassdiskError(`The disk ${user} is being moved already.`);
  if (direction === 'out') checkNotPersonal(catalog, catalog.user(user).name, 'it stays on their server');
  else if (catalog.has('user', user)) throw new GlassdiskError(`The disk ${user} already exists.`);
  catalog.run('INSERT INTO moves VALUES (?, ?, ?, ?)', user, id, edge, direction);
}

/**
 * Call it in a transaction. `copy` says what becomes of this store's copy. Returns false if the move had ended already.
 */
export function endMove(catalog: Catalog, { id, user }: MoveRecord, copy: 'keep' | 'delete' | 'set aside'): boolean {
  if (catalog.run('DELETE FROM moves WHERE id = ?', id) === 0) return false;
  if (!catalog.has('user', user)) return true;
  if (copy === 'delete') removeUser(catalog, user);
  if (copy === 'set aside') setUserAside(catalog, user, 'unfinished move');
  return true;
}

export function forgetMoves(catalog: Catalog): void {
  catalog.run('DELETE FROM moves');
}

export function saveOutcome(catalog: Catalog, { id, user, edge }: MoveRecord, arrived: boolean): void {
  catalog.run('INSERT OR REPLACE INTO move_outcomes VALUES (?, ?, ?, ?)', user, edge, id, Number(arrived));
}

/** That of the user's last move to or from the edge, if there was one. */
export function lastOutcomeOf(catalog: Catalog, user: string, edge: string): MoveOutcome | undefined {
  const select = 'SELECT id, arrived FROM move_outcomes WHERE user_name = ? AND edge = ?';
  const row = catalog.row<{ id: string; arrived: number }>(select, user, edge);
  return row && { id: row.id, arrived: row.arrived === 1 };
}
