// Writes unpacked data to a file, with holes in place of its zeroes.
import { open } from 'node:fs/promises';
import { ZEROES } from '../../vdisk/blocks.js';
import { writeAt } from '../../vdisk/files/write-at.js';

/** Shorter runs of zeroes are written out, which is quicker than a call for each gap. */
const HOLE_BYTES = 64 * 1024;

export async function writeSparse(path: string, chunks: AsyncIterable<Buffer>): Promise<void> {
  const file = await open(path, 'w', 0o600);
  try {
    let position = 0;
    for await (const chunk of chunks) {
      const isHole = (at: number): boolean => {
        const part = chunk.subarray(at, at + HOLE_BYTES);
        return part.equals(ZEROES.subarray(0, part.length));
      };
      for (let from = 0, to = 0; from < chunk.length; from = to += HOLE_BYTES) {
        while (to < chunk.length && !isHole(to)) to = Math.min(to + HOLE_BYTES, chunk.length);
        await writeAt(file, chunk.subarray(from, to), position + from);
      }
      position += chunk.length;
    }
    await file.truncate(position);
  } finally {
    await file.close();
  }
}
