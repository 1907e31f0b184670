// Brings a backup's copy of each layer up to date, by staging either a whole new copy or a patch.

import { randomBytes } from 'node:crypto';
import { GlassdiskError, isOutOfSpace, messageOf } from '../../base/errors.js';
import { readAtOneInstant } from '../../store/instant.js';
import type { Store } from '../../store/store.js';
import type { BlockMap } from '../../vdisk/block-map.js';
import { sharingWith } from '../../vdisk/delta-layer.js';
import {
  type ExtentStream,
  extentsOfLayer,
  type OnProgress,
  reporting,
  writeExtents,
} from '../../vdisk/extent-stream.js';
import { type LayerRecord, labelOf, type MappedLayer } from '../../vdisk/layer.js';
import { LayerWriter } from '../../vdisk/layer-writer.js';
import type { Destination } from './destination.js';
import { Digest, digestInBackup, digestOf, openStored, wasServed } from './digests.js';

/** A `disk` may be written to, and is copied at one instant. A `volatile` one is backed up as empty. */
export type LayerUse = 'disk' | 'volatile' | 'fixed';

export interface LayerCopy {
  readonly digest?: number;
  /** The files that wait to be moved in: those of the layer itself, or of a patch for it. */
  readonly staged?: LayerRecord;
  /** The data in those files. */
  readonly copiedBytes?: number;
  /** Why the previous backup's copy was kept in place of a new one. */
  readonly fault?: string;
}

/** The layer was removed from the store before it could be copied. */
export class LayerGone extends Error {}

/** A failure in the backup's own folder, which keeping an old copy would not get round. */
class WriteFailure extends GlassdiskError {}

export class LayerCopier {
  constructor(
    private readonly source: Store,
    private readonly destination: Destination,
    private readonly onProgress?: OnProgress,
  ) {}

  async copy(record: LayerRecord, use: LayerUse): Promise<LayerCopy> {
    const { source, destination } = this;
    if (record.link) return {};
    const previous = destination.store.catalog.isKept(record.id) ? destination.manifest.digests[record.id] : undefined;
    try {
      if (!destination.hasData(record, source)) return await this.copyMap(record);
      return await (use === 'disk' ? this.copyDisk(record, previous) : this.copyFixed(record, previous, use));
    } catch (error) {
      if (error instanceof WriteFailure || isOutOfSpace(error)) throw error;
      if (!source.catalog.isKept(record.id)) throw new LayerGone();
      const fault = `Cannot back up ${labelOf(record)}: ${messageOf(error)}`;
      if (previous === undefined) throw new GlassdiskError(fault, 'EIO');
      return { digest: previous, fault };
    }
  }

  private copyDisk(record: LayerRecord, previous: number | undefined): Promise<LayerCopy> {
    const { source, destination } = this;
    const current = (): LayerRecord => {
      if (!source.catalog.isKept(record.id)) throw new LayerGone();
      return source.catalog.layer(record.id);
    };
    return readAtOneInstant(source, current, async (layer, confirm) => {
      const old =
        previous === undefined ? undefined : await destination.store.openUserLayer(record).catch(() => undefined);
      const digest = new Digest();
      const contents = digest.passing(this.extentsOf(layer));
      const staged = old ? { ...record, id: randomBytes(8).toString('hex'), deltaOf: record.id } : record;
      const copiedBytes = await this.stage(staged, old ? sharingWith(contents, old) : contents, confirm).finally(() =>
        old?.close(),
      );
      // Even an empty patch clears the sign of a server, which would excuse any later damage as that server's writing.
      const isUnchanged =
        old && copiedBytes === 0 && haveSameRuns(layer.map, old.map) && !(await wasServed(destination.store, record));
      return isUnchanged ? { digest: digest.value } : { digest: digest.value, staged, copiedBytes };
    });
  }

  /** A layer that never changes is copied once, and again only if its copy is found damaged. */
  private async copyFixed(record: LayerRecord, previous: number | undefined, use: LayerUse): Promise<LayerCopy> {
    this.onProgress?.(`Verifying ${labelOf(record)}`, 0);
    if (previous !== undefined && (await digestInBackup(this.destination.store, record)) === previous)
      return { digest: previous };
    const layer = use === 'volatile' ? undefined : await openStored(this.source.filesOf(record));
    const digest = new Digest();
    const checkIsSame = async (): Promise<void> => {
      if (previous !== undefined && digest.value !== previous)
        throw new GlassdiskError(`its layer ${record.id} is damaged both in the store and in the backup.`);
    };
    const contents = digest.passing(layer ? this.extentsOf(layer) : nothing());
    const copiedBytes = await this.stage(record, contents, checkIsSame).finally(() => layer?.close());
    return { digest: digest.value, staged: record, copiedBytes };
  }

  private async copyMap(record: LayerRecord): Promise<LayerCopy> {
    const { source, destination } = this;
    const [from, to, old] = [
      source.filesOf(record),
      destination.stagedFilesOf(record),
      destination.store.filesOf(record),
    ];
    try {
      const isThere = await old
        .open('map', 'read')
        .then((file) => old.readMap(file))
        .catch(() => undefined);
      if (isThere && destination.store.catalog.isKept(record.id)) return {};
      const original = await from.open('map', 'read');
      const bytes = Buffer.allocUnsafe(await original.raw.size());
      await original.readAsync(bytes, 0);
      const copy = await to.open('map', 'create');
      await copy.writeAsync(bytes, 0);
      await to.readMap(copy);
      await to.sync();
      return { staged: record };
    } finally {
      await Promise.all([from, to, old].map((files) => files.close()));
    }
  }

  /** Writes a layer, reads it back, and returns the size of its data. `afterReading` may still reject it. */
  private async stage(record: LayerRecord, contents: ExtentStream, afterReading: () => Promise<void>): Promise<number> {
    const files = this.destination.stagedFilesOf(record);
    const {
      snapshot,
      bootFiles,
      createdAt = new Date().toISOString(),
    } = (await this.source.filesOf(record).peekHeader())?.label ?? {};
    const written = new Digest();
    let isReading = false;
    let copiedBytes = 0;
    async function* watched(): ExtentStream {
      isReading = true;
      for await (const extent of contents) {
        copiedBytes += extent.bytes?.length ?? 0;
        isReading = false;
        yield extent;
        isReading = true;
      }
      await afterReading();
      isReading = false;
    }
    try {
      const writer = await LayerWriter.create(files);
      await writeExtents(writer, written.passing(watched()));
      await writer.finish({ snapshot, bootFiles, createdAt });
      if ((await digestOf(await openStored(files))) !== written.value)
        throw new Error('it does not read back as it was written');
      return copiedBytes;
    } catch (error) {
      await files.remove().catch(() => {});
      if (isReading || isOutOfSpace(error)) throw error;
      throw new WriteFailure(`Cannot write the copy of ${labelOf(record)}: ${messageOf(error)}.`, 'EIO');
    }
  }

  private extentsOf(layer: MappedLayer): ExtentStream {
    const { record } = layer;
    return reporting(extentsOfLayer(layer), `Backing up ${labelOf(record)}`, record.sizeBytes, this.onProgress);
  }
}

async function* nothing(): ExtentStream {}

function haveSameRuns(a: BlockMap, b: BlockMap): boolean {
  const others = b.runs();
  for (const run of a.runs()) if (`${run}` !== `${others.next().value}`) return false;
  return others.next().done === true;
}
