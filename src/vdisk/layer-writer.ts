import { crc32 } from 'node:zlib';
import { codeOf, GlassdiskError } from '../base/errors.js';
import { formatSize } from '../base/sizes.js';
import { BlockMap, DATA, SHARED, ZERO } from './block-map.js';
import { BLOCK_BYTES, blocksOf } from './blocks.js';
import type { ExactFile } from './files/exact-file.js';
import { PacedWriter } from './files/paced-writer.js';
import type { LayerFiles } from './layer-files.js';
import { encodeMap, type LayerLabel, seedOf } from './map-format.js';

/** One CRC-32 for each block. */
export const SUM_BYTES = 4;

export type LayerRole = Pick<LayerLabel, 'snapshot' | 'bootFiles'>;

/** Fills the files of a new layer. Nothing refers to them until `finish` has made them durable. */
export class LayerWriter {
  private readonly map = new BlockMap();

  static async create(files: LayerFiles): Promise<LayerWriter> {
    const data = await files.open('data', 'create');
    await data.raw.resize(files.dataBytes).catch((error) => {
      if (codeOf(error) !== 'EFBIG') throw error;
      throw new GlassdiskError(`The store's file system cannot hold a file of ${formatSize(files.dataBytes)}.`);
    });
    const extra = await files.open(files.record.kind === 'user' ? 'journal' : 'sums', 'create');
    // Checksums are read a page at a time.
    if (files.record.kind !== 'user') await extra.raw.resize((files.dataBytes / BLOCK_BYTES) * SUM_BYTES);
    return new LayerWriter(files, new PacedWriter(data), files.record.kind === 'user' ? undefined : extra);
  }

  private constructor(
    private readonly files: LayerFiles,
    private readonly data: PacedWriter,
    private readonly sums: ExactFile | undefined,
  ) {}

  async write(block: number, bytes: Buffer): Promise<void> {
    const count = bytes.length / BLOCK_BYTES;
    const refusal = this.files.space?.take(bytes.length);
    if (refusal) throw refusal;
    await this.data.write(bytes, block * BLOCK_BYTES);
    if (this.sums) {
      const sums = Buffer.allocUnsafe(count * SUM_BYTES);
      for (let index = 0; index < count; index++) sums.writeUInt32LE(crc32(blocksOf(bytes, index)), index * SUM_BYTES);
      await this.sums.writeAsync(sums, block * SUM_BYTES);
    }
    this.map.set(block, count, DATA);
  }

  zero(block: number, count: number): void {
    this.map.set(block, count, ZERO);
  }

  /** For a delta layer: leaves the blocks to its base. */
  share(block: number, count: number): void {
    this.map.set(block, count, SHARED);
  }

  async finish(
    role: LayerRole & Partial<Pick<LayerLabel, 'createdAt'>> = {},
    { withNames = true } = {},
  ): Promise<void> {
    const { id, sizeBytes, kind, owner, parentId, deltaOf } = this.files.record;
    const label = { kind, owner, parentId, deltaOf, createdAt: new Date().toISOString(), ...role };
    await this.data.finish();
    const file = await this.files.open('map', 'create');
    const [[, header], ...pages] = encodeMap(this.map, { sizeBytes, label }, seedOf(id));
    // The header may use the reserve. It is all that an empty layer writes, so a reset works on a full disk.
    await this.files.withReserve(() => file.writeAsync(header, 0));
    for (const [position, bytes] of pages) await file.writeAsync(bytes, position);
    await this.files.sync({ withNames });
    await this.files.close();
  }
}
