// Seals the top layer of a disk that has a machine on it.

import { GlassdiskError, messageOf } from '../../base/errors.js';
import { sealAndPin } from '../../store/catalog/chains/pins.js';
import { continueOnLayer } from '../../store/catalog/user-changes.js';
import { topLayerOn } from '../../store/chains/seal-disks.js';
import type { Store } from '../../store/store.js';
import type { Disk } from '../../vdisk/disk.js';
import type { LayerRecord } from '../../vdisk/layer.js';
import type { UserLayer } from '../../vdisk/user-layer.js';

/** The machine's writes are saved while it runs, until so few are left that saving them takes only this long. */
const QUICK_SAVE_MS = 10;
const MAX_EARLY_SAVES = 4;

export interface RunningDisk {
  readonly name: string;
  readonly disk: Disk;
  openTop(record: LayerRecord): Promise<UserLayer>;
}

/**
 * Changes wait for one last save and one commit of the catalog, whatever the size of the disk. Reads go on. The old
 * layer is durable before the catalog calls it sealed, and the catalog before the new layer takes a write.
 */
export async function sealRunning(store: Store, { name, disk, openTop }: RunningDisk, holder: string): Promise<void> {
  const { catalog } = store;
  const { top } = disk;
  const publish = ([id]: readonly string[]): void => {
    if (catalog.user(name).layerId !== top.record.id)
      throw new GlassdiskError(`The disk ${name} was changed meanwhile. Try again.`);
    sealAndPin(catalog, holder, name);
    continueOnLayer(catalog, name, id);
  };
  const switchTo = async (next: UserLayer, commit: () => Promise<void>): Promise<void> => {
    await top.save();
    if (top.failure) throw top.failure;
    await commit().catch(async (error) => {
      // A commit that reports failure may have happened. Then neither layer is safe to write until it is opened again.
      if (await catalog.read(() => catalog.user(name).layerId !== top.record.id).catch(() => true))
        top.failure = new GlassdiskError(`Cannot seal the disk ${name}: ${messageOf(error)}`, 'EIO');
      throw error;
    });
    disk.own.push(next);
  };
  await store.addLayers([topLayerOn(top.record, name)], publish, {
    sweepsLater: true,
    async committing([record], commit) {
      const next = await openTop(record);
      try {
        for (
          let saves = 0, tookMs = Number.POSITIVE_INFINITY;
          saves < MAX_EARLY_SAVES && tookMs > QUICK_SAVE_MS;
          saves++
        ) {
          const startMs = performance.now();
          await top.commitNow();
          tookMs = performance.now() - startMs;
        }
        await disk.whilePaused(() => switchTo(next, commit));
      } catch (error) {
        await next.close(false);
        throw error;
      }
    },
  });
}
