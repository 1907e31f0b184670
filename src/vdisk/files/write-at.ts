// Node's write at a position may stop short, as on a disk that is nearly full.
import type { FileHandle } from 'node:fs/promises';

/** Writes all of the bytes, and returns where they end. */
export async function writeAt(file: FileHandle, bytes: Buffer, position: number): Promise<number> {
  for (let at = 0; at < bytes.length; )
    at += (await file.write(bytes, at, bytes.length - at, position + at)).bytesWritten;
  return position + bytes.length;
}
