// The people who may sign in to the admin listener. A teacher is one of them who is limited to some classes.
import { GlassdiskError } from '../../base/errors.js';
import { checkName, quote } from '../../base/names.js';
import type { Catalog } from './catalog.js';
import { membersOf } from './classes.js';

export interface Administrator {
  readonly name: string;
  readonly createdAt: string;
  readonly passwordSetAt: string;
  /** Only a teacher has this. */
  readonly classes?: readonly string[];
}

export function administratorsIn(catalog: Catalog): Administrator[] {
  const columns = 'name, created_at AS createdAt, password_set_at AS passwordSetAt';
  const rows = catalog.rows<Administrator>(`SELECT ${columns} FROM administrators ORDER BY name`);
  return rows.map((row) => ({ ...row, classes: classesOfTeacher(catalog, row.name) }));
}

/** Undefined for anybody but a teacher. */
export function classesOfTeacher(catalog: Catalog, name: string): string[] | undefined {
  const classes = catalog.value<string>('SELECT classes FROM teachers WHERE name = ?', name);
  return classes === undefined ? undefined : JSON.parse(classes);
}

/** It makes an administrator a teacher. */
export function setClassesOfTeacher(catalog: Catalog, name: string, classes: readonly string[]): void {
  checkIsAdministrator(catalog, name);
  catalog.run('INSERT OR REPLACE INTO teachers VALUES (?, ?)', name, JSON.stringify(classes));
}

/** A member who has the name of an administrator or a teacher is taken to be that colleague, and is nobody's pupil. */
export function pupilsIn(catalog: Catalog, classes: readonly string[]): string[] {
  const staff = new Set(catalog.values('SELECT lower(name) FROM administrators'));
  return classes.flatMap((each) => membersOf(catalog, each)).filter((name) => !staff.has(name));
}

export function passwordHashOf(catalog: Catalog, name: string): string | undefined {
  return catalog.value('SELECT password_hash FROM administrators WHERE name = ?', name);
}

export function checkNewAdministrator(catalog: Catalog, name: string): void {
  checkName('administrator', name);
  if (passwordHashOf(catalog, name) !== undefined)
    throw new GlassdiskError(`The administrator ${name} already exists.`);
}

export function checkIsAdministrator(catalog: Catalog, name: string): void {
  if (passwordHashOf(catalog, name) === undefined)
    throw new GlassdiskError(`There is no administrator named ${quote(name)}.`);
}

/** With `classes`, a teacher. */
export function addAdministrator(
  catalog: Catalog,
  name: string,
  passwordHash: string,
  classes?: readonly string[],
): void {
  const now = new Date().toISOString();
  catalog.atomically(() => {
    checkNewAdministrator(catalog, name);
    catalog.run('INSERT INTO administrators VALUES (?, ?, ?, ?)', name, passwordHash, now, now);
    if (classes) setClassesOfTeacher(catalog, name, classes);
  });
}

export function setPasswordHash(catalog: Catalog, name: string, passwordHash: string): void {
  catalog.atomically(() => {
    checkIsAdministrator(catalog, name);
    const update = 'UPDATE administrators SET password_hash = ?, password_set_at = ? WHERE name = ?';
    catalog.run(update, passwordHash, new Date().toISOString(), name);
  });
}

export function removeAdministrator(catalog: Catalog, name: string): void {
  catalog.atomically(() => {
    checkIsAdministrator(catalog, name);
    catalog.run('DELETE FROM administrators WHERE name = ?', name);
  });
}
