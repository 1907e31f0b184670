// The scripts that define groups.
import type { Catalog } from './catalog.js';

export interface GroupScript {
  readonly name: string;
  readonly script: string;
  /** The number of the group's version that this text last made, if any. */
  readonly built: number | null;
}

const SCRIPTS = 'SELECT name, script, built FROM group_scripts';

export function groupScriptsIn(catalog: Catalog): GroupScript[] {
  return catalog.rows(`${SCRIPTS} ORDER BY name`);
}

export function findGroupScript(catalog: Catalog, name: string): GroupScript | undefined {
  return catalog.row(`${SCRIPTS} WHERE name = ?`, name);
}

export function saveGroupScript(catalog: Catalog, { name, script, built }: GroupScript): void {
  catalog.run('INSERT OR REPLACE INTO group_scripts VALUES (?, ?, ?)', name, script, built);
}

export function deleteGroupScript(catalog: Catalog, name: string): void {
  catalog.run('DELETE FROM group_scripts WHERE name = ?', name);
}
