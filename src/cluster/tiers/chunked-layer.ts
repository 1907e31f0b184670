import { afterAll, callWhenSettled, type Done } from '../../base/callbacks.js';
import { GlassdiskError } from '../../base/errors.js';
import type { BlockStates } from '../../vdisk/block-map.js';
import { BLOCK_BYTES, blocksOf } from '../../vdisk/blocks.js';
import { type Layer, type LayerRecord, labelOf } from '../../vdisk/layer.js';
import type { ChunkSource } from './chunks.js';
import { blockIn, CHUNK_BLOCKS, type Chunk, chunkAt, type LayerIdentity, layerIdentityOf } from './chunks.js';
import type { Tiers } from './tiers.js';

/** Where a layer's chunks come from when no cache has them. */
export interface Backing extends Pick<Layer, 'confirm' | 'close'> {
  readonly source: ChunkSource;
  /** Repeats a failed attempt while the source may still come back. */
  retry?<Result>(attempt: () => Promise<Result>): Promise<Result>;
}

/**
 * An image or group layer that is read in chunks, through the disk cache and the shared cache. Users' layers never are.
 */
export class ChunkedLayer implements Layer {
  /** On an edge, all of them come over one link. */
  readonly place = 'chunks';
  readonly isTiered = true;
  private readonly identity: LayerIdentity;

  constructor(
    readonly record: LayerRecord,
    readonly map: BlockStates,
    private readonly tiers: Tiers,
    private readonly backing: Backing,
  ) {
    this.identity = layerIdentityOf(record.id);
  }

  read(block: number, target: Buffer, done: Done, client = 0, isGuess = false): void {
    const { identity } = this;
    const { disk } = this.tiers;
    const count = target.length / BLOCK_BYTES;
    const length = disk ? disk.runLength(identity, block, count) : count;
    if (length < count) {
      const arrived = afterAll(2, done);
      this.read(block, blocksOf(target, 0, length), arrived, client, isGuess);
      this.read(block + length, blocksOf(target, length, count - length), arrived, client, isGuess);
    } else if (disk?.has(identity, block)) {
      // A damaged chunk has been dropped from the disk cache, so the second read fetches it.
      disk.read(identity, block, target, (wasGood) =>
        wasGood ? done(null) : this.read(block, target, done, client, isGuess),
      );
    } else this.fetch(block, target, done, client, isGuess);
  }

  async confirm(record: LayerRecord): Promise<void> {
    await this.backing.confirm?.(record);
  }

  close(): Promise<void> {
    return this.backing.close();
  }

  private fetch(block: number, target: Buffer, done: Done, client: number, isGuess: boolean): void {
    const { backing, record } = this;
    const count = target.length / BLOCK_BYTES;
    const [first, last] = [chunkAt(block), chunkAt(block + count - 1)];
    const indices = Array.from({ length: last - first + 1 }, (_, at) => first + at);
    const attempt = (): Promise<Chunk[]> => this.tiers.load(this.identity, indices, backing.source, client);
    const copy = (chunks: Chunk[]): void => {
      for (let at = block; at < block + count; at++) {
        const bytes = blockIn(chunks[chunkAt(at) - first], at % CHUNK_BLOCKS);
        if (!bytes)
          throw new GlassdiskError(
            `The block at byte ${at * BLOCK_BYTES} of ${labelOf(record)} cannot be read.`,
            'EIO',
          );
        target.set(bytes, (at - block) * BLOCK_BYTES);
      }
    };
    callWhenSettled((isGuess || !backing.retry ? attempt() : backing.retry(attempt)).then(copy), done);
  }
}
