import { join } from 'node:path';
import { GlassdiskError, ignoreMissing, messageOf } from '../base/errors.js';
import type { BlockMap } from './block-map.js';
import { BLOCK_BYTES, blocksFor } from './blocks.js';
import { ExactFile } from './files/exact-file.js';
import type { FileSystem, OpenMode } from './files/file-system.js';
import { type LayerRecord, labelOf } from './layer.js';
import { type MapHeader, readHeader, readMap, seedOf } from './map-format.js';
import type { StoreSpace } from './space/store-space.js';

export const PARTS = ['data', 'map', 'sums', 'journal'] as const;
export type Part = (typeof PARTS)[number];

export class UnopenedLayer extends GlassdiskError {}

/** The files of one layer. They are named by its random id, so no user's name ever becomes part of a path. */
export class LayerFiles {
  private readonly opened: ExactFile[] = [];

  constructor(
    readonly fileSystem: FileSystem,
    private readonly folder: string,
    readonly record: LayerRecord,
    readonly space?: StoreSpace,
  ) {}

  get dataBytes(): number {
    return blocksFor(this.record.sizeBytes) * BLOCK_BYTES;
  }

  pathOf(part: Part): string {
    return join(this.folder, `${this.record.id}.${part}`);
  }

  async open(part: Part, mode: OpenMode): Promise<ExactFile> {
    const file = await this.openIfThere(part, mode);
    if (file) return file;
    throw new GlassdiskError(`its file ${this.record.id}.${part} is missing`);
  }

  async openIfThere(part: Part, mode: OpenMode = 'read'): Promise<ExactFile | undefined> {
    try {
      const file = new ExactFile(await this.withReserve(() => this.fileSystem.open(this.pathOf(part), mode)));
      this.opened.push(file);
      return file;
    } catch (error) {
      return ignoreMissing(error);
    }
  }

  /**
   * Runs a small write that must succeed on a full disk, freeing reserve files as needed. `work` may run several times.
   */
  withReserve<Result>(work: () => Promise<Result>): Promise<Result> {
    return this.space ? this.space.reserve.retryWhenFull(work) : work();
  }

  /**
   * Opens a data file that has no checksums, and refuses one that was cut short, since the next write would grow it
   * again, so that the lost blocks read as zeroes.
   */
  async openWholeData(mode: OpenMode): Promise<ExactFile> {
    const data = await this.open('data', mode);
    if ((await data.raw.size()) < this.dataBytes) throw new GlassdiskError('its data file has been cut short');
    return data;
  }

  readMap(file: ExactFile): Promise<{ map: BlockMap; header: MapHeader }> {
    return readMap(file, seedOf(this.record.id), this.record.sizeBytes);
  }

  /** The map's header, or nothing if it cannot be read. It closes the files. */
  async peekHeader(): Promise<MapHeader | undefined> {
    try {
      return await readHeader(await this.open('map', 'read'), seedOf(this.record.id));
    } catch {
      return undefined;
    } finally {
      await this.close();
    }
  }

  /** Whether nothing was ever written to a user's layer, flushed or not. */
  async isUnwritten(): Promise<boolean> {
    try {
      const map = await this.open('map', 'read');
      const journal = await this.openIfThere('journal');
      return (await this.readMap(map)).map.pages.size === 0 && !(await journal?.raw.size());
    } finally {
      await this.close();
    }
  }

  /**
   * Whether a top layer's map may hide blocks of the layer under it only until the next loss of power. A failed sync
   * leaves it so, and removes the journal.
   */
  async isMapInDoubt(): Promise<boolean> {
    if (this.record.seal || !this.record.deltaOf) return false;
    const journal = await this.openIfThere('journal');
    await journal?.close();
    return journal === undefined;
  }

  /** Runs the steps that open the layer. If one fails, closes what was opened and names the layer in the error. */
  async opening<Result>(steps: () => Promise<Result>): Promise<Result> {
    try {
      return await steps();
    } catch (error) {
      await this.close();
      throw new UnopenedLayer(`Cannot open ${labelOf(this.record)}: ${messageOf(error).replace(/\.$/, '')}.`, 'EIO');
    }
  }

  /** Makes every open file durable, and its name too unless the caller will sync the folder. */
  async sync({ withNames = true } = {}): Promise<void> {
    await Promise.all(this.opened.map((file) => file.isOpen && file.raw.sync()));
    if (withNames) await this.syncNames();
  }

  /** Ignores errors: whatever had to be durable has been synced by now. */
  async close(): Promise<void> {
    await Promise.allSettled(this.opened.splice(0).map((file) => file.close()));
  }

  syncNames(): Promise<void> {
    return this.fileSystem.syncFolder(this.folder);
  }

  async remove({ withNames = true } = {}): Promise<void> {
    await this.close();
    for (const part of PARTS) await this.fileSystem.remove(this.pathOf(part));
    if (withNames) await this.syncNames();
  }
}
