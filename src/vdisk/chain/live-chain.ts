import type { Done } from '../../base/callbacks.js';
import { ABSENT, type BlockMap, DATA, ZERO } from '../block-map.js';
import { BLOCK_BYTES } from '../blocks.js';
import type { BlockReader, Layer, LayerRecord, MappedLayer } from '../layer.js';
import type { UserLayer } from '../user-layer.js';
import { readRuns } from './open-chain.js';

/**
 * A running disk's top layer and the sealed ones under it, as one layer. It stays the same object when its top is
 * sealed, so the cache keeps its blocks.
 */
export class LiveChain implements Layer {
  /** All that the disk holds. While nothing is sealed, it is the top layer's own map. */
  map: BlockMap;
  private sealed: SealedPart | undefined;

  constructor(
    public top: UserLayer,
    sealed?: MappedLayer,
  ) {
    this.map = sealed ? sealed.map.clone().cover(top.map) : top.map;
    this.sealed = sealed && new SealedPart(sealed);
  }

  get record(): LayerRecord {
    return this.top.record;
  }

  read(block: number, target: Buffer, done: Done): void {
    readThrough(this.top, this.sealed, block, target, done);
  }

  write(block: number, bytes: Uint8Array, done: Done): void {
    const { map, top } = this;
    if (map === top.map) top.write(block, bytes, done);
    else
      top.write(block, bytes, (error) => {
        if (!error) map.set(block, bytes.length / BLOCK_BYTES, DATA);
        done(error);
      });
  }

  zero(block: number, count: number): void {
    this.top.zero(block, count);
    if (this.map !== this.top.map) this.map.set(block, count, ZERO);
  }

  /** Gives the disk a new, empty top layer. No change may be under way, and the old one must have been saved. */
  push(next: UserLayer): void {
    const { top, sealed } = this;
    if (this.map === top.map) this.map = top.map.clone();
    next.savesInBackground = top.savesInBackground;
    top.isSealed = true;
    this.top = next;
    this.sealed = new SealedPart({
      read: (block, target, done) => readThrough(top, sealed, block, target, done),
      close: async () => void (await Promise.allSettled([top.close(), sealed?.close()])),
    });
  }

  /** Reads the same past from other files, as after a merge or once it has checksums. */
  async replaceSealed(sealed: BlockReader): Promise<void> {
    const former = this.sealed;
    this.sealed = new SealedPart(sealed);
    await former?.close();
  }

  async close(keepChanges = true): Promise<void> {
    await this.top.close(keepChanges).finally(() => this.sealed?.close());
  }
}

function readThrough(top: UserLayer, sealed: BlockReader | undefined, block: number, target: Buffer, done: Done): void {
  if (sealed) readRuns((at) => (top.map.stateAt(at) === ABSENT ? sealed : top), block, target, done);
  else top.read(block, target, done);
}

/** Closes only when its reads have ended, since one may take several steps. */
class SealedPart implements BlockReader {
  private reads = 0;
  private onIdle: (() => void) | undefined;

  constructor(private readonly reader: BlockReader) {}

  read(block: number, target: Buffer, done: Done): void {
    this.reads++;
    this.reader.read(block, target, (error) => {
      if (--this.reads === 0) this.onIdle?.();
      done(error);
    });
  }

  async close(): Promise<void> {
    if (this.reads > 0)
      await new Promise<void>((resolve) => {
        this.onIdle = resolve;
      });
    await this.reader.close();
  }
}
