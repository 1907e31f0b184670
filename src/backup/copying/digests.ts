// Users' layers have no checksums, so a backup keeps one digest for each layer, by which damage to it is noticed.

import { crc32 } from 'node:zlib';
import { type Manifest, manifestOf } from '../../store/catalog/backups.js';
import type { Store } from '../../store/store.js';
import { type ExtentStream, extentsOfLayer } from '../../vdisk/extent-stream.js';
import type { LayerRecord, MappedLayer } from '../../vdisk/layer.js';
import type { LayerFiles } from '../../vdisk/layer-files.js';
import { SealedLayer } from '../../vdisk/sealed-layer.js';
import { UserLayer } from '../../vdisk/user-layer.js';

/** Two CRC-32s, of a layer's runs and of its data, folded into one. It is the same wherever the extents are cut. */
export class Digest {
  private runs = 0;
  private data = 0;
  private lastKind = '';
  private end = 0;

  get value(): number {
    return crc32(`${this.end},${this.data}`, this.runs);
  }

  async *passing(extents: ExtentStream): ExtentStream {
    for await (const extent of extents) {
      const { block, count, bytes, shared } = extent;
      const kind = bytes ? 'data' : shared ? 'shared' : 'zero';
      if (kind !== this.lastKind || block !== this.end) this.runs = crc32(`${this.end},${block},${kind};`, this.runs);
      if (bytes) this.data = crc32(bytes, this.data);
      this.lastKind = kind;
      this.end = block + count;
      yield extent;
    }
  }
}

/** Opens what is in a layer's own files. A delta comes without its base. */
export function openStored(files: LayerFiles): Promise<MappedLayer> {
  return files.record.kind === 'user' ? UserLayer.openToRead(files) : SealedLayer.open(files, () => {});
}

/** Reads all of a layer, and closes it. */
export async function digestOf(layer: MappedLayer): Promise<number> {
  const digest = new Digest();
  try {
    for await (const _ of digest.passing(extentsOfLayer(layer)));
    return digest.value;
  } finally {
    await layer.close();
  }
}

/** The digest of a layer in a backup, or undefined if it cannot be read. */
export function digestInBackup(backup: Store, record: LayerRecord): Promise<number | undefined> {
  const opening = backup.catalog.patchOf(record.id) ? backup.openUserLayer(record) : openStored(backup.filesOf(record));
  return opening.then(digestOf).catch(() => undefined);
}

/** Whether a server has opened a layer for writing since it was backed up. A backup writes no session. */
export async function wasServed(backup: Store, record: LayerRecord): Promise<boolean> {
  return Boolean((await backup.filesOf(record).peekHeader())?.session);
}

/** Whether a user's layer in a backup has changed although no server has had it. */
export async function hasDecayed(backup: Store, { digests }: Manifest, record: LayerRecord): Promise<boolean> {
  if (!(record.id in digests) || (await digestInBackup(backup, record)) === digests[record.id]) return false;
  return !(await wasServed(backup, record));
}

/** As `hasDecayed`, with the layers whose blocks it shares. A store that is no backup has no digests to fail. */
export async function isDamagedCopy(backup: Store, record: LayerRecord): Promise<boolean> {
  const manifest = manifestOf(backup.catalog);
  if (manifest && (await hasDecayed(backup, manifest, record))) return true;
  return record.deltaOf !== undefined && isDamagedCopy(backup, backup.catalog.layer(record.deltaOf));
}
