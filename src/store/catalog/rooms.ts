// A room is a name for a set of users, by which commands can choose them. It exists while it has a member.

import { checkName } from '../../base/names.js';
import type { Catalog } from './catalog.js';

export function roomOf(catalog: Catalog, user: string): string | null {
  return catalog.value('SELECT room FROM room_members WHERE user_name = ?', user) ?? null;
}

export function roomsIn(catalog: Catalog): string[] {
  return catalog.values('SELECT DISTINCT room FROM room_members ORDER BY room');
}

/** A user is in one room at most. Null takes it out. */
export function setRoom(catalog: Catalog, user: string, room: string | null): void {
  if (room === null) {
    catalog.run('DELETE FROM room_members WHERE user_name = ?', user);
    return;
  }
  checkName('room', room);
  catalog.run('INSERT OR REPLACE INTO room_members VALUES (?, ?)', user, room);
}
