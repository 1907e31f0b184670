// The images, groups and versions that an origin publishes, and an edge's copy of them.
import { checkName } from '../../../base/names.js';
import type { Catalog, GroupRecord, ImageRecord } from '../catalog.js';
import { endTrialsOf } from '../rollouts/trials.js';

interface VersionRow {
  readonly kind: string;
  readonly name: string;
  readonly number: number;
  readonly layer_id: string;
  readonly boot_layer_id: string | null;
}

export interface PublishedVersions {
  readonly images: readonly ImageRecord[];
  readonly groups: readonly GroupRecord[];
  /** The rows of the `versions` table, unchanged. */
  readonly versions: readonly VersionRow[];
}

export function versionRowsIn(catalog: Catalog): VersionRow[] {
  return catalog.rows('SELECT * FROM versions WHERE layer_id NOT NULL');
}

/**
 * The shared layers that are on trial, or directly under a user, a snapshot or a set-aside disk that does not expire.
 */
export function usedLayers(catalog: Catalog): string[] {
  const select = `SELECT parent_id FROM layers WHERE kind = 'user' AND state != 'dead' AND parent_id NOT NULL
    AND id NOT IN (SELECT layer_id FROM set_aside WHERE expires_at NOT NULL)
    UNION SELECT layer_id FROM trials ORDER BY 1`;
  return catalog.values(select);
}

/** A version that the origin has withdrawn stays for as long as something here lies on it. */
export function replaceVersions(catalog: Catalog, { images, groups, versions }: PublishedVersions): void {
  for (const { name } of [...images, ...groups]) checkName('image or group', name);

  const newlyCurrent = (['image', 'group'] as const).flatMap((kind) =>
    (kind === 'image' ? images : groups).filter(
      ({ name, layerId }) => catalog.has(kind, name) && catalog[kind](name).layerId !== layerId,
    ),
  );
  for (const { layerId } of newlyCurrent) endTrialsOf(catalog, layerId);

  for (const { name, layerId } of images)
    catalog.run(
      'INSERT INTO images VALUES (?, ?) ON CONFLICT DO UPDATE SET layer_id = excluded.layer_id',
      name,
      layerId,
    );
  for (const { name, image, layerId } of groups)
    catalog.run(
      'INSERT INTO groups VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET layer_id = excluded.layer_id, image_name = excluded.image_name',
      name,
      image,
      layerId,
    );
  const namesOf = (rows: readonly { name: string }[]): string => JSON.stringify(rows.map(({ name }) => name));
  catalog.run(
    `DELETE FROM groups WHERE name NOT IN (SELECT value FROM json_each(?) UNION SELECT group_name FROM users WHERE group_name NOT NULL
    UNION SELECT group_name FROM set_aside WHERE group_name NOT NULL AND expires_at IS NULL)`,
    namesOf(groups),
  );
  catalog.run(
    `DELETE FROM images WHERE name NOT IN (SELECT value FROM json_each(?) UNION SELECT image_name FROM groups
    UNION SELECT image_name FROM users WHERE image_name NOT NULL
    UNION SELECT image_name FROM set_aside WHERE image_name NOT NULL AND expires_at IS NULL)`,
    namesOf(images),
  );

  const tops = [...usedLayers(catalog), ...[...catalog.images(), ...catalog.groups()].map(({ layerId }) => layerId)];
  const needed = new Set(tops.flatMap((id) => [id, catalog.stackFrom(id).find(({ kind }) => kind === 'system')?.id]));
  const staying = catalog.rows<VersionRow>('SELECT * FROM versions').filter((row) => needed.has(row.layer_id));
  catalog.run('DELETE FROM versions');
  for (const row of [...versions, ...staying])
    catalog.run(
      'INSERT OR IGNORE INTO versions VALUES (@kind, @name, @number, @layer_id, @replaced, @note, @created_at, @boot, @boot_layer_id)',
      row,
    );
}
