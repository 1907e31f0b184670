// Reads a trace as whole sessions, and makes an image for them to read.
import { randomBytes } from 'node:crypto';
import { closeSync, fsyncSync, ftruncateSync, openSync, writeSync } from 'node:fs';
import { entryOf } from '../../src/base/maps.js';
import { TraceReader } from '../../src/trace/reader.js';
import { classOf, continuesRead, type Op, type Row } from '../../src/trace/row.js';
import { BlockMap, DATA } from '../../src/vdisk/block-map.js';
import { BLOCK_BYTES, blockAt, blocksFor, STRIDE_BYTES, strides } from '../../src/vdisk/blocks.js';

export interface SessionRequest {
  readonly op: Op;
  readonly toHome: boolean;
  readonly offset: number;
  length: number;
}

export type Session = readonly SessionRequest[];

export interface Recording {
  readonly sessions: readonly Session[];
  /** The blocks that any session reads from the image. */
  readonly imageBlocks: BlockMap;
  readonly diskBytes: number;
}

/** A session's rows have one name. Of its disks, one that reads nothing from an image is the home. */
export async function loadRecording(path: string): Promise<Recording> {
  const rows: Row[] = [];
  await new TraceReader(path).forEach((row) => void rows.push(row));
  const imageRows = rows.filter(({ layer }) => classOf(layer) !== 'user');
  const systemDisks = new Set(imageRows.map(({ client }) => client));
  const imageBlocks = new BlockMap();
  for (const { offset, length } of imageRows)
    imageBlocks.set(blockAt(offset), blocksFor(offset + length) - blockAt(offset), DATA);
  const sessions = new Map<string, SessionRequest[]>();
  let endBytes = 0;
  for (const [index, row] of rows.entries()) {
    const { op, offset, length } = row;
    const requests = entryOf(sessions, row.session, () => []);
    if (continuesRead(rows[index - 1], row)) requests[requests.length - 1].length += length;
    else requests.push({ op, toHome: !systemDisks.has(row.client), offset, length });
    endBytes = Math.max(endBytes, offset + length);
  }
  const diskBytes = Math.ceil(endBytes / STRIDE_BYTES) * STRIDE_BYTES;
  return { sessions: [...sessions.values()], imageBlocks, diskBytes };
}

/** Random data fills every MiB that is read at all, so that reading ahead costs what it would in a real image. */
export function writeImage(path: string, { imageBlocks, diskBytes }: Recording): void {
  const noise = randomBytes(STRIDE_BYTES);
  const fd = openSync(path, 'w');
  for (const [block, count] of strides(0, diskBytes / BLOCK_BYTES))
    if (imageBlocks.missingIn(block, count) < count) writeSync(fd, noise, 0, STRIDE_BYTES, block * BLOCK_BYTES);
  ftruncateSync(fd, diskBytes);
  fsyncSync(fd);
  closeSync(fd);
}
