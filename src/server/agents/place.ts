// What a system is told when it starts: where it is, who is at it, and when to lock and sign out.
import type { Catalog } from '../../store/catalog/catalog.js';
import { classesOf } from '../../store/catalog/classes.js';
import { isMachineInExam } from '../../store/catalog/exams.js';
import { personNamed } from '../../store/catalog/people.js';
import { roomOf } from '../../store/catalog/rooms.js';
import type { ProvenBoot } from './proof.js';

/** 0 is never. */
export interface IdleTimes {
  readonly lockMinutes: number;
  /** From the lock on. */
  readonly signOutMinutes: number;
}

export const IDLE_SETTING = 'idle';

/** Signing out loses unsaved work, so that takes an administrator's word. */
export function idleTimesOf(catalog: Catalog): IdleTimes {
  return catalog.setting(IDLE_SETTING) ?? { lockMinutes: 15, signOutMinutes: 0 };
}

/** The text of /run/glassdisk/place. A shell and systemd read its quoting alike. */
export function placeOf(catalog: Catalog, { machine, person }: ProvenBoot): string {
  const found = person === undefined ? undefined : personNamed(catalog, person);
  const { lockMinutes, signOutMinutes } = idleTimesOf(catalog);
  const values = {
    MACHINE: machine,
    ROOM: roomOf(catalog, machine),
    PERSON: person,
    CLASS: found?.class,
    CLASSES: found && classesOf(catalog, found).join('\n'),
    LOCK_MINUTES: lockMinutes,
    // A candidate may be working on paper.
    SIGN_OUT_MINUTES: isMachineInExam(catalog, machine) ? 0 : signOutMinutes,
  };
  return Object.entries(values)
    .map(([name, value]) => `GLASSDISK_${name}="${`${value ?? ''}`.replace(/["\\$`]/g, '\\$&')}"\n`)
    .join('');
}
