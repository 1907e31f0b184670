// Stages the layers that a backup lacks. A disk's layer goes as the changes to the nearest one under it that is there.

import { createHash, randomBytes } from 'node:crypto';
import { GlassdiskError, isOutOfSpace, messageOf } from '../../base/errors.js';
import { readAtOneInstant, stampOf } from '../../store/chains/instant.js';
import { openOwnFiles } from '../../store/chains/verify.js';
import type { Store } from '../../store/store.js';
import { newSeal } from '../../store/user-layers.js';
import { changesTo } from '../../vdisk/chain/changes.js';
import { openStoredLayer } from '../../vdisk/chain/stored-layer.js';
import {
  type ExtentStream,
  extentsOfLayer,
  type OnProgress,
  reporting,
  writeExtents,
} from '../../vdisk/extent-stream.js';
import { type LayerRecord, labelOf, type MappedLayer } from '../../vdisk/layer.js';
import { LayerWriter } from '../../vdisk/layer-writer.js';
import { SealedLayer } from '../../vdisk/sealed-layer.js';
import type { Destination } from './destination.js';
import type { Inventory } from './inventory.js';

/** The layer was removed from the store before it could be copied. */
export class LayerGone extends Error {}

/** A failure in the backup's own folder, which keeping an old copy would not get round. */
class WriteFailure extends GlassdiskError {}

/** The layer cannot be read in the store. */
export class Unreadable extends GlassdiskError {}

/** The copy that the changes were to lie on cannot be opened. */
class BadBase extends Error {}

export class LayerCopier {
  /** The files that wait to be moved in. A layer comes after the one under it. */
  readonly staged: LayerRecord[] = [];
  copiedBytes = 0;

  constructor(
    private readonly source: Store,
    private readonly destination: Destination,
    readonly inventory: Inventory,
    private readonly onProgress?: OnProgress,
  ) {}

  /** An image or a group is copied once, and again only if its copy is found damaged. */
  copyShared(record: LayerRecord): Promise<void> {
    const { source, destination, inventory } = this;
    return this.explaining(record, async () => {
      if (record.link || this.staged.some(({ id }) => id === record.id)) return;
      if (!destination.hasData(record, source)) await this.copyMap(record);
      else if (!inventory.isSound(record.id)) {
        const layer = await openOwnFiles(source, record);
        await this.stage(record, this.extentsOf(layer)).finally(() => layer.close());
      }
    });
  }

  /** A volatile disk is backed up as empty. Returns the id of its layer in the backup, as the next does too. */
  async copyAsEmpty(record: LayerRecord): Promise<string> {
    const { owner, parentId, sizeBytes } = record;
    const seal = createHash('sha256')
      .update(`${[owner, parentId, sizeBytes]}`)
      .digest('hex')
      .slice(0, 32);
    return this.inventory.withSeal(seal) ?? this.stageDisk({ ...record, deltaOf: undefined, seal }, nothing());
  }

  /**
   * `previousId` is an earlier copy of the same disk, with which it is compared if the backup has none of the layers
   * under it. One that `isClosed` need not be sealed to be known again at the next run.
   */
  copyDisk(record: LayerRecord, previousId: string | undefined, isClosed: boolean): Promise<string> {
    const { source, inventory } = this;
    const current = (): LayerRecord => {
      if (!source.catalog.isWanted(record.id)) throw new LayerGone();
      return record;
    };
    return this.explaining(record, async () => {
      const seal = record.seal ?? (isClosed ? `${record.id}@${await stampOf(source, record)}` : undefined);
      // Noted as they are met, since the base may be merged away as soon as the layers on it are open.
      const seals = new Map<string | undefined, string | undefined>();
      for (;;) {
        try {
          return (
            inventory.withSeal(seal) ??
            (await readAtOneInstant(
              source,
              current,
              (layer, confirm) =>
                this.stageChanges(layer, { seal, baseSeal: seals.get(layer.record.deltaOf), previousId, confirm }),
              (below) => {
                seals.set(below.id, below.seal);
                return inventory.withSeal(below.seal) !== undefined;
              },
            ))
          );
        } catch (error) {
          if (!(error instanceof BadBase)) throw error;
        }
      }
    });
  }

  private async stageChanges(
    layer: MappedLayer,
    {
      seal,
      baseSeal,
      previousId,
      confirm,
    }: { seal?: string; baseSeal?: string; previousId?: string; confirm(): Promise<void> },
  ): Promise<string> {
    const { inventory } = this;
    const { record } = layer;
    const copy = { ...record, seal: record.seal ?? seal ?? newSeal() };
    if (record.deltaOf) {
      const deltaOf = inventory.withSeal(baseSeal);
      if (!deltaOf || !(await inventory.opens(deltaOf))) throw new BadBase();
      return this.stageDisk({ ...copy, deltaOf }, this.extentsOf(layer), confirm);
    }
    const base = await inventory.openToCompare(record, previousId);
    const contents = base ? changesTo(base, this.extentsOf(layer)) : this.extentsOf(layer);
    return this.stageDisk({ ...copy, deltaOf: base?.record.id }, contents, confirm).finally(() => base?.close());
  }

  /** The copy keeps the layer's id, unless the backup has that for other contents. */
  private async stageDisk(record: LayerRecord, contents: ExtentStream, confirm?: () => Promise<void>): Promise<string> {
    const id = this.inventory.knows(record.id) ? randomBytes(8).toString('hex') : record.id;
    await this.stage({ ...record, id }, contents, confirm, record);
    this.inventory.add({ ...record, id });
    return id;
  }

  private async explaining<Result>(record: LayerRecord, work: () => Promise<Result>): Promise<Result> {
    try {
      return await work();
    } catch (error) {
      if (error instanceof WriteFailure || isOutOfSpace(error)) throw error;
      if (!this.source.catalog.isWanted(record.id)) throw new LayerGone();
      throw new Unreadable(`Cannot back up ${labelOf(record)}: ${messageOf(error)}`, 'EIO');
    }
  }

  private async copyMap(record: LayerRecord): Promise<void> {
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
      if (isThere && destination.store.catalog.hasLayer(record.id)) return;
      const original = await from.open('map', 'read');
      const bytes = Buffer.allocUnsafe(await original.raw.size());
      await original.readAsync(bytes, 0);
      const copy = await to.open('map', 'create');
      await copy.writeAsync(bytes, 0);
      await to.readMap(copy);
      await to.sync();
      this.staged.push(record);
    } finally {
      await Promise.all([from, to, old].map((files) => files.close()));
    }
  }

  /** Writes a layer with its checksums, and reads it back. `afterReading` may still reject it. */
  private async stage(
    record: LayerRecord,
    contents: ExtentStream,
    afterReading?: () => Promise<void>,
    original = record,
  ): Promise<void> {
    const files = this.destination.stagedFilesOf(record);
    const {
      snapshot,
      bootFiles,
      createdAt = new Date().toISOString(),
    } = (await this.source.filesOf(original).peekHeader())?.label ?? {};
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
      await afterReading?.();
      isReading = false;
    }
    try {
      const writer = await LayerWriter.create(files);
      await writeExtents(writer, watched());
      await writer.finish({ snapshot, bootFiles, createdAt }, { withNames: false });
      await readBack(record.kind === 'user' ? openStoredLayer(files) : SealedLayer.open(files, () => {}));
    } catch (error) {
      await files.remove().catch(() => {});
      if (isReading || isOutOfSpace(error)) throw error;
      throw new WriteFailure(`Cannot write the copy of ${labelOf(record)}: ${messageOf(error)}.`, 'EIO');
    }
    this.staged.push(record);
    this.copiedBytes += copiedBytes;
  }

  private extentsOf(layer: MappedLayer): ExtentStream {
    const { record } = layer;
    return reporting(extentsOfLayer(layer), `Backing up ${labelOf(record)}`, record.sizeBytes, this.onProgress);
  }
}

async function* nothing(): ExtentStream {}

async function readBack(opening: Promise<MappedLayer>): Promise<void> {
  try {
    const layer = await opening;
    for await (const _ of extentsOfLayer(layer));
    await layer.close();
  } catch {
    throw new Error('it does not read back as it was written');
  }
}
