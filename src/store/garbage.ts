// Finds out what uses each version, and removes the shared layers that nothing uses.

import { entryOf } from '../base/maps.js';
import type { Catalog } from './catalog/catalog.js';
import { EdgeRegistry } from './catalog/cluster/edge-registry.js';
import { asideIn, dropUndoDisksOfDeletedVersions } from './catalog/set-aside.js';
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
    layerId && entryOf(uses, layerId, () => []).push(use);
  for (const { name, layerId } of catalog.users()) add(catalog.layer(layerId).parentId, `disk ${name}`);
  for (const { user, name, layerId } of snapshotsIn(catalog))
    add(catalog.layer(layerId).parentId, `snapshot ${name} of ${user}`);
  for (const { id, layerId, expiresAt } of asideIn(catalog))
    if (expiresAt === null) add(catalog.layer(layerId).parentId, `disk ${id}, which is set aside`);
  for (const { edge, layerId } of new EdgeRegistry(catalog).usedLayers()) add(layerId, `edge ${edge}`);
  for (const version of versions.all()) {
    for (const user of versions.triedBy(version)) add(version.layerId, `the trial on ${user}`);
    if (version.kind === 'group' && !gone.some(({ layerId }) => layerId === version.layerId))
      add(versions.under(version.layerId).image?.layerId, describeVersion(version));
  }
  return uses;
}

/** Makes a change, and removes the layers that it leaves without a use. */
export async function changeAndCollect(store: Store, change: () => void): Promise<void> {
  await store.catalog.write(() => {
    change();
    markGarbage(store.catalog);
  });
  await store.sweep();
}

/** Marks as garbage the shared layers that nothing keeps. Returns whether there were any. */
export function markGarbage(catalog: Catalog): boolean {
  dropUndoDisksOfDeletedVersions(catalog);
  return catalog.markUnusedLayers();
}
