// Reads a stack of layers by the byte, as the readers of partitions and file systems need.

import { type ReadBytes, Region } from '../formats/volumes/region.js';
import { BLOCK_BYTES, blockAt, blocksFor } from '../vdisk/blocks.js';
import type { Layer } from '../vdisk/layer.js';
import { LayerStack } from '../vdisk/layer-stack.js';

export function diskOf(layers: readonly Layer[]): Region {
  return Region.ofDisk(readerOf(layers), layers[0].record.sizeBytes);
}

/** What lies past the end reads as zeroes. */
export function readerOf(layers: readonly Layer[]): ReadBytes {
  const stack = new LayerStack(layers);
  const end = blocksFor(layers[0].record.sizeBytes);
  return async (offset, length) => {
    const first = blockAt(offset);
    const bytes = Buffer.alloc((blocksFor(offset + length) - first) * BLOCK_BYTES);
    if (first < end) await stack.read(first, bytes.subarray(0, (end - first) * BLOCK_BYTES));
    return bytes.subarray(offset % BLOCK_BYTES, (offset % BLOCK_BYTES) + length);
  };
}
