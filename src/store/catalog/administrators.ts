// The people who may sign in to the admin listener.
import { GlassdiskError } from '../../base/errors.js';
import { checkName, quote } from '../../base/names.js';
import type { Catalog } from './catalog.js';

export interface Administrator {
  readonly name: string;
  readonly createdAt: string;
  readonly passwordSetAt: string;
}

export function administratorsIn(catalog: Catalog): Administrator[] {
  const columns = 'name, created_at AS createdAt, password_set_at AS passwordSetAt';
  return catalog.rows(`SELECT ${columns} FROM administrators ORDER BY name`);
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

export function addAdministrator(catalog: Catalog, name: string, passwordHash: string): void {
  const now = new Date().toISOString();
  catalog.atomically(() => {
    checkNewAdministrator(catalog, name);
    catalog.run('INSERT INTO administrators VALUES (?, ?, ?, ?)', name, passwordHash, now, now);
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
