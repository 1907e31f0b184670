import { crc32c } from '../../base/crc32c.js';
import type { ReadResult } from '../../transport/block-device.js';
import type { Outbox } from '../../transport/outbox.js';
import type { Parameters } from '../login/parameters.js';
import { At, DIGEST_BYTES, Flag, HEADER_BYTES, NO_TAG, Opcode, paddingOf } from '../protocol.js';
import { resultOf } from '../scsi/logical-unit.js';
import type { Numbering } from './numbering.js';

/** Every header is built here, and then copied into its outbox. */
const HEADER = new Uint8Array(HEADER_BYTES);
const FIELDS = new DataView(HEADER.buffer);
const ZEROES = new Uint8Array(3);

/** The end of a command. */
export interface Outcome {
  readonly tag: number;
  /** The budget that is given back once the answer has left. */
  readonly cost: number;
  /** How much more the command wanted to transfer than the initiator expected. It is negative if it wanted less. */
  readonly excessBytes: number;
}

/** Encodes PDUs into an outbox, with their sequence numbers and digests. */
export class PduWriter {
  /** The bytes that were sent without a claim on the budget. The session bounds them, and resets this. */
  unbudgetedBytes = 0;
  private onDiscarded: ((cost: number) => void) | undefined;

  constructor(
    private readonly outbox: Outbox,
    private readonly parameters: Parameters,
    private readonly numbering: Numbering,
  ) {}

  /** For a connection that has closed, while some of its commands may still be running. */
  discardFromNowOn(giveBack: (cost: number) => void): void {
    this.onDiscarded = giveBack;
  }

  /** An answer to anything but a SCSI command. `code` is its response or its reason. */
  control(opcode: number, tag: number, { flags = Flag.final, code = 0, transferTag = 0, data }: Control = {}): void {
    this.begin(opcode, flags, tag);
    HEADER[At.response] = code;
    FIELDS.setInt32(At.transferTag, transferTag);
    // A NOP that nobody asked for only reports the numbers.
    this.numberStatus(opcode !== Opcode.nopIn || tag !== NO_TAG);
    this.send(data && resultOf(data), data?.length ?? 0, 0);
  }

  readyToTransfer(tag: number, transferTag: number, number: number, offset: number, length: number): void {
    this.begin(Opcode.readyToTransfer, Flag.final, tag);
    FIELDS.setInt32(At.transferTag, transferTag);
    this.numberStatus(false);
    FIELDS.setInt32(At.dataNumber, number);
    FIELDS.setUint32(At.bufferOffset, offset);
    FIELDS.setUint32(At.desiredLength, length);
    this.send(undefined, 0, 0);
  }

  status(outcome: Outcome, status: number, sense?: Buffer): void {
    this.begin(Opcode.response, Flag.final, outcome.tag);
    this.conclude(outcome, status);
    const data = sense && Buffer.concat([Buffer.of(0, sense.length), sense]);
    this.send(data && resultOf(data), data?.length ?? 0, outcome.cost);
  }

  /** Sends the first `length` bytes of a result, in as many PDUs as the initiator needs. The last has the status. */
  dataIn(outcome: Outcome, result: ReadResult, length: number): void {
    const { segmentBytes, burstBytes } = this.parameters;
    const isWhole = length <= segmentBytes && length <= burstBytes && outcome.excessBytes <= 0;
    const slices = isWhole ? undefined : new Slices(result);
    for (let offset = 0, number = 0; offset < length; number++) {
      const burstEnd = Math.min(length, offset - (offset % burstBytes) + burstBytes);
      const end = Math.min(burstEnd, offset + segmentBytes);
      this.begin(
        Opcode.dataIn,
        (end === burstEnd ? Flag.final : 0) | (end === length ? Flag.hasStatus : 0),
        outcome.tag,
      );
      FIELDS.setInt32(At.transferTag, NO_TAG);
      FIELDS.setInt32(At.dataNumber, number);
      FIELDS.setUint32(At.bufferOffset, offset);
      if (end === length) this.conclude(outcome, 0);
      this.send(slices?.next(end - offset) ?? result, end - offset, end === length ? outcome.cost : 0);
      offset = end;
    }
    slices?.release();
  }

  private begin(opcode: number, flags: number, tag: number): void {
    for (let at = 0; at < HEADER_BYTES; at += 4) FIELDS.setInt32(at, 0);
    HEADER[0] = opcode;
    HEADER[At.flags] = flags;
    FIELDS.setInt32(At.taskTag, tag);
    FIELDS.setInt32(At.expectedCommandNumber, this.numbering.expectedCommand);
    FIELDS.setInt32(At.maxCommandNumber, this.numbering.maxCommand);
  }

  private numberStatus(advances: boolean): void {
    const { numbering } = this;
    FIELDS.setInt32(At.statusNumber, numbering.nextStatus);
    if (advances) numbering.nextStatus = (numbering.nextStatus + 1) | 0;
  }

  private conclude({ excessBytes }: Outcome, status: number): void {
    HEADER[At.status] = status;
    if (excessBytes !== 0) HEADER[At.flags] |= excessBytes > 0 ? Flag.overflow : Flag.underflow;
    FIELDS.setUint32(At.residual, Math.abs(excessBytes));
    this.numberStatus(true);
  }

  private send(data: ReadResult | undefined, length: number, cost: number): void {
    const { outbox } = this;
    const { headerDigest, dataDigest } = this.parameters;
    if (this.onDiscarded) {
      data?.release();
      this.onDiscarded(cost);
      return;
    }
    // The byte before the length counts additional headers, of which there are none.
    FIELDS.setUint32(At.extraHeaderWords, length);
    if (cost === 0 && HEADER[0] !== Opcode.dataIn) this.unbudgetedBytes += HEADER_BYTES + length;
    const at = outbox.reserve(HEADER_BYTES + (headerDigest ? DIGEST_BYTES : 0), cost);
    outbox.staging.set(HEADER, at);
    if (headerDigest) outbox.staging.writeUInt32LE(crc32c(HEADER), at + HEADER_BYTES);
    if (!data || length === 0) return;
    const padding = paddingOf(length);
    const digest = dataDigest ? data.chunks.reduce((crc, chunk) => crc32c(chunk, crc), 0) : 0;
    outbox.append(data, length);
    if (padding === 0 && !dataDigest) return;
    const trailerAt = outbox.reserve(padding + (dataDigest ? DIGEST_BYTES : 0), 0);
    outbox.staging.fill(0, trailerAt, trailerAt + padding);
    if (dataDigest) outbox.staging.writeUInt32LE(crc32c(ZEROES.subarray(0, padding), digest), trailerAt + padding);
  }
}

interface Control {
  readonly flags?: number;
  readonly code?: number;
  readonly transferTag?: number;
  readonly data?: Buffer;
}

/** Cuts a result into consecutive parts without copying. It is released once this and every part have been. */
class Slices {
  private holders = 1;
  private chunk = 0;
  private at = 0;

  constructor(private readonly whole: ReadResult) {}

  next(length: number): ReadResult {
    const chunks: Uint8Array[] = [];
    for (let left = length; left > 0; ) {
      const chunk = this.whole.chunks[this.chunk];
      const end = Math.min(chunk.length, this.at + left);
      chunks.push(end - this.at === chunk.length ? chunk : chunk.subarray(this.at, end));
      left -= end - this.at;
      this.at = end === chunk.length ? 0 : end;
      if (this.at === 0) this.chunk++;
    }
    this.holders++;
    return { chunks, release: this.release };
  }

  readonly release = (): void => {
    if (--this.holders === 0) this.whole.release();
  };
}
