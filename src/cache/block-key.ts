/**
 * A block of one layer, packed into a double: `layer × 2^36 + block`. Neighbouring blocks have neighbouring keys.
 * Layer numbers are small, and last only as long as the layer is open.
 */
export type BlockKey = number;

const BLOCKS_PER_LAYER = 2 ** 36;

export function blockKey(layer: number, block: number): BlockKey {
  return layer * BLOCKS_PER_LAYER + block;
}

export function layerOfKey(key: BlockKey): number {
  return Math.floor(key / BLOCKS_PER_LAYER);
}

export function blockOfKey(key: BlockKey): number {
  return key - layerOfKey(key) * BLOCKS_PER_LAYER;
}
