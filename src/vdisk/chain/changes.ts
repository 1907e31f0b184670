// Finds the changes to a disk by comparing, for a copy that does not come with a record of them.

import { ABSENT, type BlockState, DATA, ZERO } from '../block-map.js';
import { blocksFor, blocksOf, strideBuffer } from '../blocks.js';
import { type DiskExtent, type ExtentStream, splitByState } from '../extent-stream.js';
import type { MappedLayer } from '../layer.js';
import { readSkippingErrors } from '../salvage-read.js';

/** The layer that, on `base`, gives a disk these contents. A block that cannot be read in `base` counts as changed. */
export async function* changesTo(base: MappedLayer, contents: ExtentStream): ExtentStream {
  const buffer = strideBuffer(base.map.dataBlocks);
  function* clearing(from: number, to: number): Generator<DiskExtent> {
    for (const [block, count, state] of base.map.runsIn(from, to - from))
      if (state !== ABSENT) yield { block, count, cleared: true };
  }
  let position = 0;
  for await (const { block, count, bytes } of contents) {
    yield* clearing(position, block);
    position = block + count;
    const states = new Array<BlockState>(bytes ? count : 0).fill(DATA);
    for (const [from, length, state] of base.map.runsIn(block, count)) {
      if (!bytes && state !== ZERO) yield { block: from, count: length };
      if (!bytes || state !== DATA) continue;
      const old = blocksOf(buffer, 0, length);
      const unreadable = await readSkippingErrors(base, from, old);
      const allSame = old.equals(blocksOf(bytes, from - block, length));
      for (let index = 0; index < length; index++) {
        const isSame = allSame || blocksOf(old, index).equals(blocksOf(bytes, from - block + index));
        if (isSame && !unreadable.includes(from + index)) states[from - block + index] = ABSENT;
      }
    }
    if (bytes) yield* splitByState(block, bytes, states);
  }
  yield* clearing(position, blocksFor(base.record.sizeBytes));
}
