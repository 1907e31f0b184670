// The file in which a store keeps what its policy has learned. docs/development/store-format.md has the layout.
import { readFileSync } from 'node:fs';
import { rename, rm, writeFile } from 'node:fs/promises';
import { crc32 } from 'node:zlib';
import { ignoreMissing } from '../../base/errors.js';
import type { FamilyEntry } from './layer-families.js';

const MAGIC = 'GLSDMODL';
const FORMAT = 3;
const HEADER_BYTES = 20;

export interface SavedModel {
  readonly entries: readonly FamilyEntry[];
  readonly numbers: Float64Array;
}

/** Nothing if there is no file. Throws, with the cause, if there is one that cannot be used. */
export function readModel(path: string): SavedModel | undefined {
  let bytes: Buffer;
  try {
    bytes = readFileSync(path);
  } catch (error) {
    return ignoreMissing(error);
  }
  if (bytes.length < HEADER_BYTES || bytes.toString('latin1', 0, 8) !== MAGIC) throw new Error('it is not a model');
  if (bytes.readUInt32LE(8) > FORMAT) throw new Error(`it has format ${bytes.readUInt32LE(8)}, from a newer glassdisk`);
  if (bytes.readUInt32LE(12) !== crc32(bytes.subarray(16))) throw new Error('it failed its checksum');
  const numbersAt = HEADER_BYTES + bytes.readUInt32LE(16);
  const numbers = new Float64Array((bytes.length - numbersAt) / 8);
  bytes.copy(new Uint8Array(numbers.buffer), 0, numbersAt);
  return { entries: JSON.parse(bytes.toString('utf8', HEADER_BYTES, numbersAt)), numbers };
}

/** Replaces the file whole. It is not synced: one that a power cut spoils fails its checksum, and is learned anew. */
export async function writeModel(path: string, { entries, numbers }: SavedModel): Promise<void> {
  const header = Buffer.alloc(HEADER_BYTES);
  const body = [
    Buffer.from(JSON.stringify(entries)),
    Buffer.from(numbers.buffer, numbers.byteOffset, numbers.byteLength),
  ];
  header.write(MAGIC);
  header.writeUInt32LE(FORMAT, 8);
  header.writeUInt32LE(body[0].length, 16);
  header.writeUInt32LE(
    body.reduce((sum, part) => (part.length > 0 ? crc32(part, sum) : sum), crc32(header.subarray(16))),
    12,
  );
  const part = `${path}.part`;
  try {
    await writeFile(part, [header, ...body], { mode: 0o600 });
    await rename(part, path);
  } catch (error) {
    await rm(part, { force: true }).catch(() => {});
    throw error;
  }
}
