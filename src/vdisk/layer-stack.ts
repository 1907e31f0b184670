import { awaitDone } from '../base/callbacks.js';
import type { Extent } from '../transport/block-device.js';
import { ABSENT, DATA } from './block-map.js';
import { BLOCK_BYTES, blockAt, blocksFor, blocksOf } from './blocks.js';
import type { Layer } from './layer.js';

/** `layer` is absent where the disk reads as zeroes. Return false to stop. */
export type RunVisitor = (layer: Layer | undefined, block: number, count: number) => unknown;

/** Layers on top of one another. A block comes from the topmost that holds it. */
export class LayerStack {
  /** Topmost first. */
  constructor(readonly layers: readonly Layer[]) {}

  /** Cuts a range into runs that each come from one place, in ascending order. */
  forEachRun(block: number, count: number, visit: RunVisitor): void {
    this.descend(0, block, count, visit);
  }

  /** Reads whole blocks straight from the layers, past any cache. */
  async read(block: number, target: Buffer): Promise<void> {
    const reads: Promise<void>[] = [];
    this.forEachRun(block, target.length / BLOCK_BYTES, (layer, from, count) => {
      const part = blocksOf(target, from - block, count);
      if (layer) reads.push(awaitDone((done) => layer.read(from, part, done)));
      else part.fill(0);
    });
    // All of them end first, since the caller may use the buffer again after a failure.
    for (const result of await Promise.allSettled(reads)) if (result.status === 'rejected') throw result.reason;
  }

  extents(offset: number, length: number, limit: number): Extent[] {
    const extents: { length: number; hole: boolean }[] = [];
    const end = offset + length;
    this.forEachRun(blockAt(offset), blocksFor(end) - blockAt(offset), (layer, block, count) => {
      const bytes = Math.min(end, (block + count) * BLOCK_BYTES) - Math.max(offset, block * BLOCK_BYTES);
      const last = extents.at(-1);
      if (last?.hole === !layer) last.length += bytes;
      else if (extents.length === limit) return false;
      else extents.push({ length: bytes, hole: !layer });
      return true;
    });
    return extents;
  }

  private descend(depth: number, block: number, count: number, visit: RunVisitor): unknown {
    if (depth === this.layers.length) return visit(undefined, block, count);
    const layer = this.layers[depth];
    for (let at = block, end = block + count; at < end; ) {
      const state = layer.map.stateAt(at);
      const length = layer.map.runLength(at, end - at);
      const more =
        state === ABSENT
          ? this.descend(depth + 1, at, length, visit)
          : visit(state === DATA ? layer : undefined, at, length);
      if (more === false) return false;
      at += length;
    }
    return true;
  }
}
