import { stat } from 'node:fs/promises';
import { RecentMap } from '../base/maps.js';
import { BLOCK_BYTES } from '../vdisk/blocks.js';
import type { LayerFiles } from '../vdisk/layer-files.js';

const MAX_REMEMBERED_LAYERS = 20_000;
/** A file's times can be as coarse as a second, so a second change soon after the first may leave them as they are. */
const SETTLED_MS = 2000;

/**
 * Counts the data in layers. A console asks again and again about thousands of disks, of which few are in use, so a map
 * is read again only once its file has changed.
 */
export class StoredBytes {
  private readonly known = new RecentMap<string, { changedMs: number; bytes: number }>(MAX_REMEMBERED_LAYERS);

  /** As of the layer's last flush. Null if its map cannot be read. It closes the files. */
  async of(files: LayerFiles): Promise<number | null> {
    const { id } = files.record;
    const changedMs = (await stat(files.pathOf('map')).catch(() => undefined))?.ctimeMs;
    const known = this.known.get(id);
    if (known && known.changedMs === changedMs) return known.bytes;
    const isSettled = changedMs !== undefined && Date.now() - changedMs > SETTLED_MS;
    try {
      const { map } = await files.readMap(await files.open('map', 'read'));
      const bytes = map.dataBlocks * BLOCK_BYTES;
      if (isSettled) this.known.set(id, { changedMs, bytes });
      return bytes;
    } catch {
      return null;
    } finally {
      await files.close();
    }
  }
}
