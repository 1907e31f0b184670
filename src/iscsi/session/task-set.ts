import { takeBuffer } from '../../base/buffer-pool.js';
import { GlassdiskError } from '../../base/errors.js';
import type { ReadResult } from '../../transport/block-device.js';
import { LateWrites } from '../../transport/late-writes.js';
import type { Parameters } from '../login/parameters.js';
import { At, COMMAND_WINDOW, Flag, isForLunZero, NO_TAG, Opcode } from '../protocol.js';
import { Changes, overlap } from '../scsi/changes.js';
import { Commands } from '../scsi/commands.js';
import type { LogicalUnit } from '../scsi/logical-unit.js';
import { ScsiError, senseDataOf } from '../scsi/sense.js';
import type { Numbering } from './numbering.js';
import type { PduReader } from './pdu-reader.js';
import type { PduWriter } from './pdu-writer.js';
import { Task } from './task.js';

const Status = { good: 0x00, checkCondition: 0x02, taskSetFull: 0x28 } as const;

/** What a task set needs of its session. */
export interface TaskHost {
  /** All sessions share one allowance for data that waits. */
  readonly sessions: { parkedBytes: number; readonly mayPark: boolean };
  readonly parameters: Parameters;
  readonly numbering: Numbering;
  readonly reader: PduReader;
  readonly writer: PduWriter;
  /** Reserves memory. If that is refused, the session calls `startWaiting` again when it may be granted. */
  reserve(cost: number): boolean;
  /** Gives back memory that no answer will. The command that waits for memory may have gone too. */
  unreserve(cost: number): void;
  started(cost: number, rangeBytes: number): void;
  /** Something was written, or a task is over. */
  progressed(): void;
}

/**
 * The SCSI commands of one session. They start in the order of their arrival, as memory allows, and end in any order.
 * The socket cannot simply be paused while one waits, since the data of an earlier write may lie behind it.
 */
export class TaskSet {
  readonly commands: Commands;
  private readonly lateWrites: LateWrites;
  private readonly cdb: Buffer;
  private readonly byTag = new Map<number, Task>();
  /** Oldest first. */
  private waiting: Task[] = [];
  /** By the tag of their transfer. */
  private readonly gathering = new Map<number, Task>();
  /** The task into whose buffer the current PDU is being read. */
  private receiver: Task | undefined;
  /** How many tasks are gathering or running, and whether that is one ordered task. */
  private active = 0;
  private activeIsOrdered = false;
  private lastTransferTag = 0;
  /** Data for an aborted write may have been on its way. */
  private expectsStrayData = false;

  constructor(
    private readonly host: TaskHost,
    unit: LogicalUnit,
  ) {
    this.commands = new Commands(unit);
    this.lateWrites = LateWrites.of(unit.device);
    this.cdb = host.reader.header.subarray(At.cdb);
  }

  get isEmpty(): boolean {
    return this.byTag.size === 0;
  }

  get isWaiting(): boolean {
    return this.waiting.length > 0;
  }

  get isGathering(): boolean {
    return this.gathering.size > 0;
  }

  /** Commands without a number are not bounded by the window, so they are by this. */
  get isFull(): boolean {
    return this.byTag.size > COMMAND_WINDOW;
  }

  /** Takes the header of a command, and returns the place for the data that comes with it. */
  beginCommand(): Buffer | undefined {
    const { header, dataLength } = this.host.reader;
    const { immediateData, firstBurstBytes } = this.host.parameters;
    const flags = header[At.flags];
    const allowedBytes = immediateData && flags & Flag.writes ? firstBurstBytes : 0;
    if (dataLength > Math.min(allowedBytes, header.readUInt32BE(At.expectedLength)))
      throw new GlassdiskError('it sent more data with a command than it may');
    const tag = header.readInt32BE(At.taskTag);
    if (tag === NO_TAG || this.byTag.has(tag)) throw new GlassdiskError('it gave a command a tag that is not free');
    const plan = this.commands.plan(this.cdb, isForLunZero(header));
    const task = new Task(header, plan, new Changes(this.lateWrites, plan.changed));
    this.byTag.set(tag, task);
    if (dataLength > 0) task.buffer = takeBuffer(dataLength);
    this.receiver = task;
    return task.buffer;
  }

  endCommand(): void {
    const task = this.takeReceiver();
    if (!task) return;
    const { sessions, writer } = this.host;
    const mayPark = sessions.mayPark || !this.isGathering;
    task.stage = 'waiting';
    sessions.parkedBytes += task.receivedBytes;
    this.waiting.push(task);
    this.startWaiting();
    if (mayPark || task.receivedBytes === 0 || this.waiting.at(-1) !== task) return;
    // There is no memory to keep its data in, and the socket must be read on. The initiator will send it again.
    this.drop(task);
    writer.status({ tag: task.tag, cost: 0, excessBytes: -task.expectedBytes }, Status.taskSetFull);
  }

  /** Takes the header of a PDU with a write's data, and returns the place for that data. */
  beginData(): Buffer | undefined {
    const { header, dataLength } = this.host.reader;
    const task = this.gathering.get(header.readInt32BE(At.transferTag));
    if (!task && !this.expectsStrayData) throw new GlassdiskError('it sent data that it was not asked for');
    const place = task?.placeFor(header, dataLength);
    this.receiver = task;
    return place;
  }

  endData(): void {
    const task = this.takeReceiver();
    if (!task || task.awaitsBurst) return;
    this.gathering.delete(this.host.reader.header.readInt32BE(At.transferTag));
    this.advance(task);
  }

  startWaiting(): void {
    while (this.waiting.length > 0) {
      const task = this.waiting[0];
      if (this.mustFollowOthers(task) || !this.host.reserve(task.cost)) return;
      this.waiting.shift();
      this.host.sessions.parkedBytes -= task.receivedBytes;
      this.active++;
      this.activeIsOrdered = task.isOrdered;
      if (!task.hasAllData) task.enlarge();
      this.advance(task);
    }
  }

  /** Says whether there is such a task. If so, `ended` is called once it can no longer touch the disk. */
  abort(tag: number, ended: () => void): boolean {
    const task = this.byTag.get(tag);
    if (!task) return false;
    task.aborters = [...(task.aborters ?? []), ended];
    // The socket may be reading into the receiver's buffer, so that task is dropped at the end of its PDU.
    if (task.stage === 'running') return true;
    if (task === this.receiver) task.aborters.pop()?.();
    else this.drop(task);
    return true;
  }

  abortAll(ended: () => void): void {
    const tags = [...this.byTag.keys()];
    let left = tags.length + 1;
    const oneEnded = (): void => {
      if (--left > 0) return;
      // The window may have been shut, and these tasks get no answers that would open it.
      if (tags.length > 0) this.host.writer.control(Opcode.nopIn, NO_TAG, { transferTag: NO_TAG });
      this.host.progressed();
      ended();
    };
    for (const tag of tags) this.abort(tag, oneEnded);
    oneEnded();
  }

  /** For a session that is ending. Returns the buffer that the socket may be reading into, which is not freed. */
  dropUnstarted(): Buffer | undefined {
    const { receiver } = this;
    const buffer = receiver?.buffer;
    if (receiver) receiver.buffer = undefined;
    this.receiver = undefined;
    for (const task of [...this.byTag.values()]) if (task.stage !== 'running') this.drop(task);
    return buffer;
  }

  private takeReceiver(): Task | undefined {
    const task = this.receiver;
    this.receiver = undefined;
    if (task) task.receivedBytes += this.host.reader.dataLength;
    if (!task?.aborters) return task;
    this.drop(task);
    return undefined;
  }

  /** Changes that overlap take effect in the order of their commands, even if the later one's data comes first. */
  private mustFollowOthers({ isOrdered, plan: { changed } }: Task): boolean {
    if (this.active > 0 && (isOrdered || this.activeIsOrdered)) return true;
    if (changed)
      for (const { plan } of this.gathering.values()) if (plan.changed && overlap(changed, plan.changed)) return true;
    return false;
  }

  /** Asks for more of a task's data, or runs it. */
  private advance(task: Task): void {
    const { host } = this;
    if (!task.hasAllData) {
      task.stage = 'gathering';
      this.lastTransferTag = (this.lastTransferTag + 1) & 0x7fffffff;
      this.gathering.set(this.lastTransferTag, task);
      task.askForBurst(host.writer, this.lastTransferTag, host.parameters.burstBytes);
      return;
    }
    task.stage = 'running';
    try {
      task.checkData();
      task.plan.run(task.data, task.changes, (error, result) => this.answer(task, error, result));
    } catch (error) {
      if (!(error instanceof ScsiError)) throw error;
      this.answer(task, error);
    } finally {
      task.changes.forget();
    }
    host.started(task.cost, task.plan.rangeBytes);
  }

  private answer(task: Task, error: Error | null, result?: ReadResult): void {
    const { host } = this;
    this.remove(task);
    this.active--;
    if (task.aborters) {
      result?.release();
      host.unreserve(task.cost);
      for (const ended of task.aborters) ended();
    } else if (result) {
      this.sendData(task, result);
    } else {
      task.excessBytes = task.plan.takesBytes - task.expectedBytes;
      if (error) host.writer.status(task, Status.checkCondition, senseDataOf(error, task.plan.changed !== undefined));
      else host.writer.status(task, Status.good);
    }
    host.progressed();
  }

  private sendData(task: Task, result: ReadResult): void {
    const { writer } = this.host;
    let length = 0;
    for (const chunk of result.chunks) length += chunk.length;
    const allowedBytes = task.reads ? task.expectedBytes : 0;
    task.excessBytes = length - allowedBytes;
    if (length > 0 && allowedBytes > 0) {
      writer.dataIn(task, result, Math.min(length, allowedBytes));
    } else {
      result.release();
      writer.status(task, Status.good);
    }
  }

  /** Ends a task that has not run. */
  private drop(task: Task): void {
    const { stage } = task;
    if (stage === 'waiting') {
      this.waiting = this.waiting.filter((other) => other !== task);
      this.host.sessions.parkedBytes -= task.receivedBytes;
    } else if (stage === 'gathering') {
      for (const [tag, other] of this.gathering) if (other === task) this.gathering.delete(tag);
      this.expectsStrayData = true;
      this.active--;
    }
    task.changes.forget();
    this.remove(task);
    this.host.unreserve(stage === 'gathering' ? task.cost : 0);
    for (const ended of task.aborters ?? []) ended();
  }

  private remove(task: Task): void {
    this.byTag.delete(task.tag);
    task.freeBuffer();
    if (task.isNumbered) this.host.numbering.release();
  }
}
