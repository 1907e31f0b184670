// The stream in which a user's disk goes to another store. docs/development/store-format.md has the layout.

import { createHash } from 'node:crypto';
import { crc32 } from 'node:zlib';
import { GlassdiskError } from '../../base/errors.js';
import { BLOCK_BYTES, blocksFor, blocksOf, MAX_DISK_BYTES, STRIDE_BLOCKS } from '../../vdisk/blocks.js';
import { dataOf, type ExtentStream, extentsOfLayers } from '../../vdisk/extent-stream.js';
import type { Layer } from '../../vdisk/layer.js';
import type { Access } from '../access.js';
import type { Owner } from '../catalog/owners.js';

const MAGIC = 'GLSDUSER';
const FORMAT = 1;
/** The magic, the format, and the length and checksum of the JSON header. */
const HEAD_BYTES = 20;
/** A record's checksum, kind, first block and number of blocks. */
const RECORD_BYTES = 24;
/** Keeps a damaged length from making the reader allocate gigabytes. */
const MAX_JSON_BYTES = 2 ** 20;
const RecordKind = { zeroes: 0, data: 1, end: 2 } as const;

export interface ArchiveHeader {
  readonly sizeBytes: number;
  /** The size of the version under the disk, if the disk was grown past that. */
  readonly baseBytes?: number;
  readonly image: string | null;
  readonly group: string | null;
  readonly quotaBytes: number | null;
  readonly access: Access;
  /** Set if the disk was a person's. */
  readonly owner?: Owner;
  /** What the extents are changes to. Null if they are the whole disk. */
  readonly base: { readonly layerId: string; readonly fingerprint: string | null } | null;
}

/** A hash of a disk's contents, however they are layered. Archives store it, so the method must never change. */
export async function fingerprintOf(layers: readonly Layer[]): Promise<string> {
  const hash = createHash('sha256');
  const number = Buffer.alloc(8);
  for await (const { block, count, bytes } of dataOf(extentsOfLayers(layers, true))) {
    for (let index = 0; index < count; index++) {
      number.writeBigUInt64LE(BigInt(block + index));
      hash.update(number).update(blocksOf(bytes as Buffer, index));
    }
  }
  return hash.digest('hex');
}

export async function* encodeArchive(header: ArchiveHeader, extents: ExtentStream): AsyncGenerator<Buffer> {
  const json = Buffer.from(JSON.stringify(header));
  const head = Buffer.alloc(HEAD_BYTES);
  let sum = crc32(json);
  head.write(MAGIC);
  head.writeUInt32LE(FORMAT, 8);
  head.writeUInt32LE(json.length, 12);
  head.writeUInt32LE(sum, 16);
  yield Buffer.concat([head, json]);
  const encode = (kind: number, block: number, count: number, bytes?: Buffer): Buffer => {
    const record = Buffer.allocUnsafe(RECORD_BYTES + (bytes?.length ?? 0));
    record.writeUInt32LE(kind, 4);
    record.writeBigUInt64LE(BigInt(block), 8);
    record.writeBigUInt64LE(BigInt(count), 16);
    bytes?.copy(record, RECORD_BYTES);
    // Each checksum continues from the last, so that a missing record is detected too.
    sum = crc32(record.subarray(4), sum);
    record.writeUInt32LE(sum);
    return record;
  };
  for await (const { block, count, bytes } of extents)
    yield encode(bytes ? RecordKind.data : RecordKind.zeroes, block, count, bytes);
  yield encode(RecordKind.end, 0, 0);
}

export function isArchive(head: Buffer): boolean {
  return head.toString('latin1', 0, MAGIC.length) === MAGIC;
}

/** Takes exact numbers of bytes from a stream, which may hold several archives. `name` begins its messages. */
export class ByteReader {
  position = 0;
  private readonly iterator: AsyncIterator<Buffer>;
  private rest: Buffer = Buffer.alloc(0);

  constructor(
    chunks: AsyncIterable<Buffer>,
    readonly name: string,
  ) {
    this.iterator = chunks[Symbol.asyncIterator]();
  }

  readonly take = async (length: number): Promise<Buffer> => {
    const bytes = Buffer.allocUnsafe(length);
    for (let at = 0; at < length; ) {
      if (this.rest.length === 0) {
        const next = await this.iterator.next();
        if (next.done) throw new GlassdiskError(`${this.name} is cut short, at byte ${this.position + at}.`);
        this.rest = next.value;
      }
      const copied = this.rest.copy(bytes, at);
      this.rest = this.rest.subarray(copied);
      at += copied;
    }
    this.position += length;
    return bytes;
  };
}

/** The extents throw at the first damage, and if the stream ends early. */
export async function decodeArchive(reader: ByteReader): Promise<{ header: ArchiveHeader; extents: ExtentStream }> {
  const { name, take } = reader;
  const damaged = (): GlassdiskError => new GlassdiskError(`${name} is damaged before byte ${reader.position}.`);
  const head = await take(HEAD_BYTES);
  if (!isArchive(head)) throw new GlassdiskError(`${name} is not an archive of a disk.`);
  if (head.readUInt32LE(8) > FORMAT)
    throw new GlassdiskError(`${name} has format ${head.readUInt32LE(8)}, from a newer glassdisk.`);
  if (head.readUInt32LE(12) > MAX_JSON_BYTES) throw damaged();
  const json = await take(head.readUInt32LE(12));
  let sum = crc32(json);
  if (sum !== head.readUInt32LE(16)) throw damaged();
  const header: ArchiveHeader = JSON.parse(json.toString());
  if (!Number.isInteger(header.sizeBytes) || header.sizeBytes > MAX_DISK_BYTES) throw damaged();

  async function* extents(): ExtentStream {
    for (;;) {
      const record = await take(RECORD_BYTES);
      const kind = record.readUInt32LE(4);
      const [block, count] = [8, 16].map((at) => Number(record.readBigUInt64LE(at)));
      if (block + count > blocksFor(header.sizeBytes) || (kind === RecordKind.data && count > STRIDE_BLOCKS))
        throw damaged();
      const bytes = kind === RecordKind.data ? await take(count * BLOCK_BYTES) : undefined;
      sum = crc32(record.subarray(4), sum);
      if (bytes) sum = crc32(bytes, sum);
      if (sum !== record.readUInt32LE(0)) throw damaged();
      if (kind === RecordKind.end) return;
      yield { block, count, bytes };
    }
  }
  return { header, extents: extents() };
}
