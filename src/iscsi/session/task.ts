import { returnBuffer, takeBuffer } from '../../base/buffer-pool.js';
import { GlassdiskError } from '../../base/errors.js';
import { MIN_COST_BYTES } from '../../transport/limits.js';
import { At, dataLengthOf, Flag, IMMEDIATE } from '../protocol.js';
import type { Changes } from '../scsi/changes.js';
import type { Plan } from '../scsi/logical-unit.js';
import { ScsiError, Sense } from '../scsi/sense.js';
import type { Outcome, PduWriter } from './pdu-writer.js';

const ATTRIBUTE_MASK = 0x07;
const ORDERED = 2;
const NO_DATA = Buffer.alloc(0);

/** One SCSI command, from its header to its answer, and the data that it gathers. */
export class Task implements Outcome {
  /** It arrives with its immediate data, waits for room, gathers the rest of its data, and runs on the disk. */
  stage: 'arriving' | 'waiting' | 'gathering' | 'running' = 'arriving';
  readonly tag: number;
  /** Whether it has a place in the window of command numbers. */
  readonly isNumbered: boolean;
  /** It runs alone: after all earlier commands, and before all later ones. */
  readonly isOrdered: boolean;
  /** How much the initiator expects to move, and whether it moves to the initiator or from it. */
  readonly expectedBytes: number;
  readonly reads: boolean;
  readonly writes: boolean;
  /** How much data it needs before it can run. */
  readonly wantedBytes: number;
  readonly cost: number;
  excessBytes = 0;
  buffer: Buffer | undefined;
  receivedBytes = 0;
  /** Set once it is aborted. It then gets no answer, and these are called when it is over. */
  aborters: (() => void)[] | undefined;
  /** RFC 7143 takes a wrongly numbered PDU for the sign of a lost one. The command fails, and is sent again. */
  private hasLostData = false;
  private burstEnd = 0;
  private bursts = 0;
  private nextDataNumber = 0;

  constructor(
    header: Buffer,
    readonly plan: Plan,
    readonly changes: Changes,
  ) {
    const flags = header[At.flags];
    this.tag = header.readInt32BE(At.taskTag);
    this.isNumbered = (header[0] & IMMEDIATE) === 0;
    this.isOrdered = (flags & ATTRIBUTE_MASK) === ORDERED;
    this.expectedBytes = header.readUInt32BE(At.expectedLength);
    this.reads = (flags & Flag.reads) !== 0;
    this.writes = (flags & Flag.writes) !== 0;
    this.wantedBytes = this.writes ? Math.min(plan.takesBytes, this.expectedBytes) : 0;
    this.cost = Math.max(plan.memoryBytes, dataLengthOf(header), MIN_COST_BYTES);
  }

  get hasAllData(): boolean {
    return this.receivedBytes >= this.wantedBytes;
  }

  get awaitsBurst(): boolean {
    return this.receivedBytes < this.burstEnd;
  }

  get data(): Buffer {
    return this.buffer?.subarray(0, this.wantedBytes) ?? NO_DATA;
  }

  /** Throws if the data that the initiator gave is so far from what the command needs that it must not run. */
  checkData(): void {
    const { takesBytes, takesExactly } = this.plan;
    if (this.hasLostData) throw new ScsiError(Sense.dataWasLost);
    if ((takesBytes > 0 && !this.writes) || (takesExactly && this.expectedBytes !== takesBytes))
      throw new ScsiError(Sense.invalidTransfer);
  }

  /** Makes room for all the data, and keeps what came with the command. */
  enlarge(): void {
    const whole = takeBuffer(this.wantedBytes);
    this.buffer?.copy(whole);
    this.freeBuffer();
    this.buffer = whole;
  }

  freeBuffer(): void {
    if (this.buffer) returnBuffer(this.buffer);
    this.buffer = undefined;
  }

  askForBurst(writer: PduWriter, transferTag: number, burstBytes: number): void {
    const length = Math.min(burstBytes, this.wantedBytes - this.receivedBytes);
    writer.readyToTransfer(this.tag, transferTag, this.bursts++, this.receivedBytes, length);
    this.burstEnd = this.receivedBytes + length;
    this.nextDataNumber = 0;
  }

  /** Checks the header of a PDU with data for this task, and returns the place for that data. */
  placeFor(header: Buffer, length: number): Buffer | undefined {
    const end = this.receivedBytes + length;
    if (header.readInt32BE(At.taskTag) !== this.tag || header.readUInt32BE(At.bufferOffset) !== this.receivedBytes)
      throw new GlassdiskError('it sent the data of a write out of order');
    if (header.readInt32BE(At.dataNumber) !== this.nextDataNumber++) this.hasLostData = true;
    if (end > this.burstEnd || (header[At.flags] & Flag.final && end < this.burstEnd))
      throw new GlassdiskError('it sent more or less data than it was asked for');
    return this.buffer?.subarray(this.receivedBytes, end);
  }
}
