// Carries out the requests that have no data in their reply.
import { afterAll, type Done } from '../../base/callbacks.js';
import type { BlockDevice } from '../../transport/block-device.js';
import { type LateWrite, overtakenError } from '../../transport/late-writes.js';
import { Command, CommandFlag } from '../protocol.js';
import { changesDisk, type Request } from './request.js';

/** A request that has arrived in full. */
export interface ReceivedRequest {
  readonly request: Request;
  /** The payload of a write. */
  readonly buffer: Buffer | undefined;
  readonly late: LateWrite | undefined;
}

export function execute(device: BlockDevice, { request, buffer: payload, late }: ReceivedRequest, reply: Done): void {
  const { command, flags, offset, length } = request;
  const durable = flags & CommandFlag.fua && changesDisk(request);
  const done: Done = durable ? (error) => (error ? reply(error) : device.flush(reply)) : reply;
  if (durable && length > 0) device.expectFlush?.();
  if (command === Command.flush) device.flush(done);
  else if (length === 0) done(null);
  else if (command === Command.trim) device.trim(offset, length, done);
  else if (command === Command.cache) device.cache(offset, length, done);
  else if (command === Command.writeZeroes) device.zero(offset, length, (flags & CommandFlag.noHole) !== 0, done);
  else if (late) writeRanges(device, offset, payload as Buffer, late, done);
  else device.write(offset, payload as Buffer, done);
}

function writeRanges(device: BlockDevice, offset: number, payload: Buffer, { ranges }: LateWrite, done: Done): void {
  if (!ranges) {
    done(overtakenError());
    return;
  }
  const rangeDone = afterAll(ranges.length + 1, done);
  for (const [start, end] of ranges) device.write(start, payload.subarray(start - offset, end - offset), rangeDone);
  rangeDone(null);
}
