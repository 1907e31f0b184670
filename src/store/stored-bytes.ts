import { stat } from 'node:fs/promises';
import { RecentMap } from '../base/maps.js';
import { BLOCK_BYTES } from '../vdisk/blocks.js';
import { readStoredMap } from '../vdisk/chain/stored-layer.js';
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

  /** The data that shows in a chain of layers, topmost first, as of the last flush. Null if a map cannot be read. */
  async of(chain: readonly LayerFiles[]): Promise<number | null> {
    const key = `${chain[0].record.id} ${chain.length}`;
    const changedMs = (await stat(chain[0].pathOf('map')).catch(() => undefined))?.ctimeMs;
    const known = this.known.get(key);
    if (known && known.changedMs === changedMs) return known.bytes;
    const isSettled = changedMs !== undefined && Date.now() - changedMs > SETTLED_MS;
    try {
      const maps = await Promise.all(chain.map(async (files) => (await readStoredMap(files)).map));
      const bytes = maps.reduceRight((lower, upper) => lower.cover(upper)).dataBlocks * BLOCK_BYTES;
      if (isSettled) this.known.set(key, { changedMs, bytes });
      return bytes;
    } catch {
      return null;
    }
  }
}
