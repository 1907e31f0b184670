import { crc32 } from 'node:zlib';
import { codeOf, GlassdiskError } from '../base/errors.js';
import { formatSize } from '../base/sizes.js';
import { BlockMap, CLEARED, DATA, ZERO } from './block-map.js';
import { BLOCK_BYTES, blocksFor, blockView } from './blocks.js';
import type { ExactFile } from './files/exact-file.js';
import { PacedWriter } from './files/paced-writer.js';
import type { LayerFiles } from './layer-files.js';
import { CHAIN_FORMAT, encodeMap, type LayerLabel, seedOf } from './map-format.js';

/** One CRC-32 for each block. */
export const SUM_BYTES = 4;

export function checksumsOf(bytes: Buffer): Buffer {
  const count = bytes.length / BLOCK_BYTES;
  const sums = Buffer.allocUnsafe(count * SUM_BYTES);
  for (let index = 0; index < count; index++) sums.writeUInt32LE(crc32(blockView(bytes, index)), index * SUM_BYTES);
  return sums;
}

/** Opens a layer's checksums for writing. The file has its full length, since they are read a page at a time. */
export async function createSums(files: LayerFiles, sizeBytes = files.record.sizeBytes): Promise<ExactFile> {
  const sums = await files.open('sums', 'create');
  const bytes = blocksFor(sizeBytes) * SUM_BYTES;
  // After an interrupted merge, a longer file is that of a larger layer too.
  if ((await sums.raw.size()) < bytes) await sums.raw.resize(bytes);
  return sums;
}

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
    const isSealed = files.record.kind !== 'user' || files.record.seal !== undefined;
    if (!isSealed) await files.open('journal', 'create');
    return new LayerWriter(files, new PacedWriter(data), isSealed ? await createSums(files) : undefined);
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
    await this.sums?.writeAsync(checksumsOf(bytes), block * SUM_BYTES);
    this.map.set(block, count, DATA);
  }

  zero(block: number, count: number): void {
    this.map.set(block, count, ZERO);
  }

  clear(block: number, count: number): void {
    this.map.set(block, count, CLEARED);
  }

  async finish(
    role: LayerRole & Partial<Pick<LayerLabel, 'createdAt'>> = {},
    { withNames = true } = {},
  ): Promise<void> {
    const { id, sizeBytes, kind, owner, parentId, deltaOf, seal } = this.files.record;
    const label = { kind, owner, parentId, deltaOf, seal, createdAt: new Date().toISOString(), ...role };
    const format = deltaOf || seal ? CHAIN_FORMAT : undefined;
    await this.data.finish();
    const file = await this.files.open('map', 'create');
    const [[, header], ...pages] = encodeMap(this.map, { format, sizeBytes, label }, seedOf(id));
    // The header may use the reserve. It is all that an empty layer writes, so a reset works on a full disk.
    await this.files.withReserve(() => file.writeAsync(header, 0));
    for (const [position, bytes] of pages) await file.writeAsync(bytes, position);
    await this.files.sync({ withNames });
    await this.files.close();
  }
}
