// Chunks: the unit in which image and group layers are sent between servers and kept in their caches.
import { createCipheriv, createDecipheriv, createHash, randomFillSync } from 'node:crypto';
import { setFlagsFromString } from 'node:v8';
import { crc32 } from 'node:zlib';
import { awaitDone } from '../../base/callbacks.js';
import { blockKey, MAX_LAYER } from '../../cache/block-key.js';
import { DATA } from '../../vdisk/block-map.js';
import { BLOCK_BYTES, blocksFor } from '../../vdisk/blocks.js';
import type { Layer } from '../../vdisk/layer.js';
import type { ChunkKey } from '../placements/placement.js';

/**
 * Larger chunks cost less for each byte, but fetch more that nobody reads. Each one-byte mask has a bit for each block.
 * By calculation on the lab traces, chunks of 16, 32 and 64 KiB fetch 1.09, 1.16 and 1.28 times the distinct bytes read.
 */
export const CHUNK_BLOCKS = 8;
export const CHUNK_BYTES = CHUNK_BLOCKS * BLOCK_BYTES;
/** The version of a chunk's layout. It is part of every name under which a chunk is encrypted or stored. */
export const CHUNK_FORMAT = 1;

/** The standard nonce of AES-GCM. */
const NONCE_BYTES = 12;
/** The full authentication tag of AES-GCM. */
const TAG_BYTES = 16;
/** The two masks at the start of a chunk. */
const MASK_BYTES = 2;
/** An envelope is a chunk as `Seal` encrypts it. */
export const MAX_ENVELOPE_BYTES = NONCE_BYTES + MASK_BYTES + CHUNK_BYTES + TAG_BYTES;

/** A mask of the blocks that follow, a mask of those that could not be read, and the blocks. */
export type Chunk = Buffer & { readonly brand: 'Chunk' };

/**
 * Turns off the command's V8 setting for a small heap, at a cost of up to 100 MiB. Chunks outlive a young-generation
 * collection, so with that setting they cause a full collection every 100 ms, which halves the speed.
 */
export function tuneHeapForChunks(): void {
  setFlagsFromString('--no-optimize-for-size');
}

/** The key of a layer's first chunk, the same on every server. Two layers may collide, which only causes misses. */
export function firstChunkKey(layerId: string): ChunkKey {
  return blockKey(1 + (crc32(layerId) % MAX_LAYER), 0);
}

/**
 * Tells one layer's blocks from another's. If two layers have the same keys, the salt still makes their checksums
 * differ.
 */
export interface LayerIdentity {
  readonly id: string;
  readonly firstKey: ChunkKey;
  readonly salt: number;
}

export function layerIdentityOf(id: string): LayerIdentity {
  return { id, firstKey: firstChunkKey(id), salt: createHash('sha256').update(id).digest().readUInt32LE() };
}

export const chunkAt = (block: number): number => Math.floor(block / CHUNK_BLOCKS);

export function isDamaged(chunk: Chunk): boolean {
  return chunk[1] !== 0;
}

export function blockIn(chunk: Chunk, at: number): Buffer | undefined {
  if (((chunk[0] >> at) & 1) === 0) return undefined;
  let offset = MASK_BYTES;
  for (let bit = 0; bit < at; bit++) offset += ((chunk[0] >> bit) & 1) * BLOCK_BYTES;
  return chunk.subarray(offset, offset + BLOCK_BYTES);
}

/** The chunk's blocks at their own offsets, with zeroes for those that it lacks. */
export function expandChunk(chunk: Chunk): Buffer {
  if (chunk.length === MASK_BYTES + CHUNK_BYTES) return chunk.subarray(MASK_BYTES);
  const bytes = Buffer.alloc(CHUNK_BYTES);
  for (let at = 0; at < CHUNK_BLOCKS; at++) blockIn(chunk, at)?.copy(bytes, at * BLOCK_BYTES);
  return bytes;
}

/** A block that cannot be read is marked in the second mask, and the rest of the chunk is still returned. */
async function readChunk(layer: Layer, index: number): Promise<Chunk> {
  const chunk = Buffer.allocUnsafe(MASK_BYTES + CHUNK_BYTES).fill(0, 0, MASK_BYTES);
  const first = index * CHUNK_BLOCKS;
  const end = Math.min(first + CHUNK_BLOCKS, blocksFor(layer.record.sizeBytes));
  let length = MASK_BYTES;
  const add = async (block: number, count: number): Promise<void> => {
    const mask = (2 ** count - 1) << (block - first);
    try {
      await awaitDone((done) => layer.read(block, chunk.subarray(length, length + count * BLOCK_BYTES), done));
      chunk[0] |= mask;
      length += count * BLOCK_BYTES;
    } catch {
      if (count === 1) chunk[1] |= mask;
      else for (let each = block; each < block + count; each++) await add(each, 1);
    }
  };
  for (let block = first, count = 0; block < end; block += count) {
    count = layer.map.runLength(block, end - block);
    if (layer.map.stateAt(block) === DATA) await add(block, count);
  }
  return chunk.subarray(0, length) as Chunk;
}

/**
 * Encrypts and authenticates data with a store's secret (AES-256-GCM), bound to a name. What comes back from a cache
 * node or the network is either the right data for that name or is refused, so no table of checksums is needed.
 */
export class Seal {
  private readonly key: Buffer;

  constructor(secret: string) {
    this.key = Buffer.from(secret, 'hex');
  }

  close(name: string, bytes: Uint8Array): Buffer {
    const nonce = randomFillSync(Buffer.allocUnsafe(NONCE_BYTES));
    const cipher = createCipheriv('aes-256-gcm', this.key, nonce).setAAD(Buffer.from(`${CHUNK_FORMAT}:${name}`));
    return Buffer.concat([nonce, cipher.update(bytes), cipher.final(), cipher.getAuthTag()]);
  }

  /** Undefined if the envelope was altered, or was sealed under another name. */
  open(name: string, envelope: Buffer): Buffer | undefined {
    if (envelope.length < NONCE_BYTES + TAG_BYTES) return undefined;
    const decipher = createDecipheriv('aes-256-gcm', this.key, envelope.subarray(0, NONCE_BYTES));
    decipher.setAAD(Buffer.from(`${CHUNK_FORMAT}:${name}`)).setAuthTag(envelope.subarray(-TAG_BYTES));
    const bytes = decipher.update(envelope.subarray(NONCE_BYTES, -TAG_BYTES));
    try {
      decipher.final();
      return bytes;
    } catch {
      return undefined;
    }
  }
}

export const chunkName = (layerId: string, index: number): string => `${layerId}:${index}`;

export async function sealedChunk(seal: Seal, layer: Layer, index: number): Promise<Buffer> {
  return seal.close(chunkName(layer.record.id, index), await readChunk(layer, index));
}

/** Gives the sealed chunks with these numbers, in order. */
export type ChunkSource = (indices: readonly number[]) => Promise<Buffer[]>;
