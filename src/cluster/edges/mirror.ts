// Copies the origin's images, groups and versions into an edge's catalog, and reports what the edge has and uses.

import { GlassdiskError } from '../../base/errors.js';
import { replaceVersions, usedLayers } from '../../store/catalog/cluster/mirrored-versions.js';
import { movesIn } from '../../store/catalog/cluster/moves.js';
import { changeAndCollect } from '../../store/garbage.js';
import type { Store } from '../../store/store.js';
import type { LayerRecord } from '../../vdisk/layer.js';
import { identityOf } from '../identity.js';
import type { Publication, Report } from './protocol.js';

export function reportOf({ catalog }: Store, stamp: string): Report {
  const store = identityOf(catalog).id;
  return catalog.reading(() => {
    const moving = movesIn(catalog).map(({ user }) => user);
    return {
      store,
      stamp,
      layers: catalog.layers('ready').flatMap(({ id, kind }) => (kind === 'user' ? [] : [id])),
      used: usedLayers(catalog),
      users: catalog.users().flatMap(({ name }) => (moving.includes(name) ? [] : [name])),
      moving,
    };
  });
}

/**
 * Block maps are fetched now, so that a version opens while the origin is down. Blocks are fetched when they are read.
 */
export async function mirror(
  store: Store,
  publication: Publication,
  fetchMap: (layerId: string) => Promise<Buffer>,
): Promise<void> {
  const { catalog } = store;
  const missing = await catalog.read(() => publication.layers.filter(({ id }) => !catalog.hasLayer(id)));
  // Only this function builds these layers, so an unfinished one was left by a crash. A sweep alone would keep it if
  // the dead server's process id is in use again.
  for (const { id } of missing) await catalog.write(() => catalog.moveLayer(id, 'building', 'dead'));
  await store.sweep();
  for (const record of missing) await addMirrored(store, record, record.link ? undefined : await fetchMap(record.id));
  await changeAndCollect(store, () => {
    if (!publication.layers.every(({ id }) => catalog.hasLayer(id)))
      throw new GlassdiskError('A new layer was collected before it got its name.');
    replaceVersions(catalog, publication);
  });
}

async function addMirrored(store: Store, record: LayerRecord, map: Buffer | undefined): Promise<void> {
  const { catalog } = store;
  const files = store.filesOf(record);
  await catalog.write(() => catalog.beginLayer(record));
  try {
    if (map) {
      const file = await files.open('map', 'create');
      await file.writeAsync(map, 0);
      await files.readMap(file);
      await files.sync();
    }
    await catalog.write(() => catalog.moveLayer(record.id, 'building', 'ready'));
  } finally {
    await files.close();
    await catalog.write(() => catalog.moveLayer(record.id, 'building', 'dead'));
  }
}
