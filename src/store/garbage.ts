// Finds out what uses each version, and removes the shared layers that nothing uses.

import type { Catalog } from './catalog/catalog.js';
import { asideIn } from './catalog/set-aside.js';
import { snapshotsIn } from './catalog/snapshots.js';
import { describeVersion, type Version } from './catalog/versions.js';
import type { Store } from './store.js';

/**
 * Describes what uses each version, by the id of its layer. Being current is not counted as a use. The versions in
 * `gone` count as deleted already.
 */
export function usesOfVersions(store: Store, gone: readonly Version[] = []): Map<string, string[]> {
  const { catalog, versions } = store;
  const uses = new Map<string, string[]>();
  catalog.checkIsOrigin();
  const add = (layerId: string | null | undefined, use: string): unknown =>
    layerId && uses.set(layerId, [...(uses.get(layerId) ?? []), use]);
  for (const { name, layerId } of catalog.users()) add(catalog.layer(layerId).parentId, `disk ${name}`);
  for (const { user, name, layerId } of snapshotsIn(catalog))
    add(catalog.layer(layerId).parentId, `snapshot ${name} of ${user}`);
  for (const { id, layerId, expiresAt } of asideIn(catalog))
    if (expiresAt === null) add(catalog.layer(layerId).parentId, `disk ${id}, which is set aside`);
  const onEdges = catalog.sql('SELECT edge, layer_id AS layerId FROM edge_layers WHERE used').all() as {
    edge: string;
    layerId: string;
  }[];
  for (const { edge, layerId } of onEdges) add(layerId, `edge ${edge}`);
  for (const version of versions.all()) {
    for (const user of versions.triedBy(version)) add(version.layerId, `the trial on ${user}`);
    if (version.kind === 'group' && !gone.some(({ layerId }) => layerId === version.layerId))
      add(versions.under(version.layerId).image?.layerId, describeVersion(version));
  }
  return uses;
}

/**
 * Deletes a version. Its row stays, so that its number is never reused. Its layers become garbage unless another layer
 * lies on them.
 */
export function retireVersion({ catalog }: Store, { layerId }: Version): void {
  catalog.sql('UPDATE versions SET layer_id = NULL, boot_layer_id = NULL WHERE layer_id = ?').run(layerId);
}

/** Makes a change, and removes the layers that it leaves without a use. */
export async function changeAndCollect(store: Store, change: () => void): Promise<void> {
  await store.catalog.write(() => {
    change();
    markGarbage(store.catalog);
  });
  await store.sweep();
}

/**
 * Marks as garbage the shared layers that no version, upper layer or edge refers to. Returns whether there were any.
 */
export function markGarbage(catalog: Catalog): boolean {
  // A disk that is kept only to undo a reset does not keep its version.
  catalog.dropAside(`expires_at NOT NULL AND layer_id IN (SELECT id FROM layers
    WHERE parent_id NOT IN (SELECT layer_id FROM versions WHERE layer_id NOT NULL) AND parent_id NOT NULL)`);
  const mark = catalog.sql(`UPDATE layers SET state = 'dead' WHERE state = 'ready' AND kind != 'user'
    AND id NOT IN (SELECT parent_id FROM layers WHERE parent_id NOT NULL AND state != 'dead')
    AND id NOT IN (SELECT layer_id FROM versions WHERE layer_id NOT NULL)
    AND id NOT IN (SELECT boot_layer_id FROM versions WHERE boot_layer_id NOT NULL)
    AND id NOT IN (SELECT layer_id FROM images UNION SELECT layer_id FROM groups UNION SELECT layer_id FROM edge_layers)`);
  let any = false;
  while (mark.run().changes > 0) any = true;
  return any;
}
