import { callWhenSettled, type Done } from '../../callbacks.js';
import { GlassdiskError } from '../../errors.js';
import type { BlockStates } from '../../vdisk/block-map.js';
import { BLOCK_BYTES } from '../../vdisk/blocks.js';
import { type Layer, type LayerRecord, labelOf } from '../../vdisk/layer.js';
import { blockIn, CHUNK_BLOCKS, type Chunk } from './chunks.js';
import type { ChunkSource, Tiers } from './tiers.js';

export interface Backing extends Pick<Layer, 'confirm' | 'close'> {
  readonly source: ChunkSource;
  /** Repeats an attempt for as long as its source is worth waiting for. */
  persist?<Result>(attempt: () => Promise<Result>): Promise<Result>;
}

/** A sealed layer that is read through the tiers. User layers never are. */
export class ChunkedLayer implements Layer {
  constructor(
    readonly record: LayerRecord,
    readonly map: BlockStates,
    private readonly tiers: Tiers,
    private readonly backing: Backing,
  ) {}

  read(block: number, target: Buffer, done: Done, client = 0, isGuess = false): void {
    const { backing, record } = this;
    const count = target.length / BLOCK_BYTES;
    const [first, last] = [block, block + count - 1].map((each) => Math.floor(each / CHUNK_BLOCKS));
    const indices = Array.from({ length: last - first + 1 }, (_, at) => first + at);
    const attempt = (): Promise<Chunk[]> => this.tiers.load(record.id, indices, backing.source, client);
    const copy = (chunks: Chunk[]): void => {
      for (let at = block; at < block + count; at++) {
        const bytes = blockIn(chunks[Math.floor(at / CHUNK_BLOCKS) - first], at % CHUNK_BLOCKS);
        if (!bytes)
          throw new GlassdiskError(
            `The block at byte ${at * BLOCK_BYTES} of ${labelOf(record)} cannot be read.`,
            'EIO',
          );
        target.set(bytes, (at - block) * BLOCK_BYTES);
      }
    };
    callWhenSettled((isGuess || !backing.persist ? attempt() : backing.persist(attempt)).then(copy), done);
  }

  async confirm(record: LayerRecord): Promise<void> {
    await this.backing.confirm?.(record);
  }

  close(): Promise<void> {
    return this.backing.close();
  }
}
