import { crc32 } from 'node:zlib';
import { afterAll, type Done } from '../base/callbacks.js';
import { GlassdiskError } from '../base/errors.js';
import type { BlockMap } from './block-map.js';
import { BLOCK_BYTES, blocksFor, blockView } from './blocks.js';
import { Checksums } from './checksums.js';
import type { ExactFile } from './files/exact-file.js';
import { type Layer, type LayerRecord, labelOf } from './layer.js';
import type { LayerFiles } from './layer-files.js';
import { SUM_BYTES } from './layer-writer.js';

/** At most about this many damaged blocks are logged, so that a failing device fills neither the log nor memory. */
const MAX_REPORTED_BLOCKS = 1000;

/** A log that is also told where a checksum has failed. */
export type DamageLog = (line: string, damage?: { layerId: string; block: number }) => void;

/** An image, a group or a disk's past: immutable, and verified block by block as it is read. */
export class SealedLayer implements Layer {
  readonly record: LayerRecord;
  private readonly reported = new Set<number>();

  static open(files: LayerFiles, log: DamageLog): Promise<SealedLayer> {
    return files.opening(async () => {
      const mapFile = await files.open('map', 'read');
      const { map } = await files.readMap(mapFile);
      await mapFile.close();
      return SealedLayer.over(map, files, log);
    });
  }

  /** Opens the layer with a map that the caller has already read. */
  static async over(map: BlockMap, files: LayerFiles, log: DamageLog): Promise<SealedLayer> {
    const data = await files.open('data', 'read');
    const sums = new Checksums(await files.open('sums', 'read'), blocksFor(files.record.sizeBytes));
    return new SealedLayer(files, map, data, sums, log);
  }

  private constructor(
    private readonly files: LayerFiles,
    readonly map: BlockMap,
    private readonly data: ExactFile,
    private readonly sums: Checksums,
    private readonly log: DamageLog,
  ) {
    this.record = files.record;
  }

  read(block: number, target: Buffer, done: Done): void {
    this.readAndVerify(block, target, done, true);
  }

  close(): Promise<void> {
    return this.files.close();
  }

  private readAndVerify(block: number, target: Buffer, done: Done, mayRetry: boolean): void {
    let sums: Buffer;
    let sumsAt: number;
    const arrived = afterAll(2, (error) => {
      const damaged = error ? undefined : mismatchesIn(block, target, sums, sumsAt);
      if (!damaged) return done(error && this.unreadable(error));
      // The checksums in memory may be from before a repair.
      this.sums.forget(block);
      return mayRetry ? this.readAndVerify(block, target, done, false) : done(this.reportDamage(damaged));
    });
    this.data.read(target, block * BLOCK_BYTES, arrived);
    this.sums.read(block, target.length / BLOCK_BYTES, (error, found, at) => {
      sums = found;
      sumsAt = at;
      arrived(error);
    });
  }

  private reportDamage(damaged: readonly number[]): Error {
    const others = damaged.length > 1 ? `, as did ${damaged.length - 1} more near it` : '';
    const message = `The block at byte ${damaged[0] * BLOCK_BYTES} of ${labelOf(this.record)} failed its checksum${others}.`;
    if (this.reported.size < MAX_REPORTED_BLOCKS && damaged.some((bad) => !this.reported.has(bad))) {
      for (const bad of damaged) this.reported.add(bad);
      this.log(`${message} Run glassdisk check.`, { layerId: this.record.id, block: damaged[0] });
    }
    return new GlassdiskError(message, 'EIO');
  }

  private unreadable(error: Error): Error {
    this.log(`Cannot read ${labelOf(this.record)}: ${error.message}`);
    return error;
  }
}

/** The blocks that fail their checksums, which start at byte `at` of `sums`. */
function mismatchesIn(block: number, bytes: Buffer, sums: Buffer, at: number): number[] | undefined {
  let damaged: number[] | undefined;
  for (let index = 0; index * BLOCK_BYTES < bytes.length; index++) {
    if (crc32(blockView(bytes, index)) === sums.readUInt32LE(at + index * SUM_BYTES)) continue;
    damaged ??= [];
    damaged.push(block + index);
  }
  return damaged;
}
