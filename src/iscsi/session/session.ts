import { returnBuffer, takeBuffer } from '../../base/buffer-pool.js';
import { GlassdiskError, messageOf } from '../../base/errors.js';
import { formatAddress } from '../../transport/address.js';
import { ServedConnection } from '../../transport/served-connection.js';
import type { Arrival } from '../../transport/server.js';
import type { OpenedDisk, Terms } from '../login/login.js';
import type { Parameters } from '../login/parameters.js';
import { At, IMMEDIATE, MAX_IMMEDIATE_BYTES, NO_TAG, OPCODE_MASK, Opcode, RejectReason } from '../protocol.js';
import type { LogicalUnit } from '../scsi/logical-unit.js';
import { targetNameOf } from '../target-name.js';
import { Numbering } from './numbering.js';
import { PduReader } from './pdu-reader.js';
import { PduWriter } from './pdu-writer.js';
import type { Sessions } from './sessions.js';
import { manageTasks } from './task-management.js';
import { type TaskHost, TaskSet } from './task-set.js';
import { TextRequests } from './text-requests.js';

/** The socket is not read while this much of the answers that hold no budget waits for the initiator. */
const MAX_UNBUDGETED_BYTES = 64 * 1024;
/** How many requests to abort or to log out may wait for their tasks. */
const MAX_PENDING_ABORTS = 256;
/** A discovery session needs no right to any disk, so it must not keep one of the server's connections for long. */
const DISCOVERY_MS = 60_000;

const NUMBERED: readonly number[] = [Opcode.command, Opcode.nopOut, Opcode.taskManagement, Opcode.text, Opcode.logout];
const LogoutReason = { session: 0, connection: 1 } as const;
const LogoutResponse = { closed: 0, noSuchConnection: 1, cannotRecover: 2 } as const;
const EMPTY = Buffer.alloc(0);

/** An iSCSI session after its login, on its one connection. Without a disk, it can only list the targets. */
export class Session extends ServedConnection implements TaskHost {
  readonly parameters: Parameters;
  readonly numbering: Numbering;
  readonly reader: PduReader;
  readonly writer: PduWriter;
  private readonly tasks: TaskSet | undefined;
  private readonly text: TextRequests;
  /** What the PDU whose header has been read is for. */
  private reading: 'command' | 'data' | 'other' | 'ignored' | undefined;
  /** The data of a PDU that is not for a task. */
  private payload: Buffer | undefined;
  private pendingAborts = 0;

  constructor(
    private readonly arrival: Arrival,
    readonly sessions: Sessions,
    private readonly terms: Terms,
    private readonly disk: (OpenedDisk & { readonly unit: LogicalUnit }) | undefined,
  ) {
    const { socket } = arrival;
    super(socket, disk?.attachment, arrival.context);
    this.parameters = terms.parameters;
    this.numbering = new Numbering(terms.commandNumber, terms.statusNumber);
    this.reader = new PduReader(this.inbox, this.parameters);
    this.writer = new PduWriter(this.outbox, this.parameters, this.numbering);
    this.text = new TextRequests(this.writer, this.parameters, {
      portal: formatAddress({ host: socket.localAddress?.replace(/^::ffff:/, '') ?? '', port: socket.localPort ?? 0 }),
      targets: (wanted) => this.targets(wanted),
    });
    if (disk) {
      this.tasks = new TaskSet(this, disk.unit);
      const member = { device: disk.unit.device, tasks: this.tasks, close: (): void => this.close() };
      socket.once('close', sessions.add(disk.nexus, member));
    } else {
      const deadline = setTimeout(() => this.close(), DISCOVERY_MS).unref();
      socket.once('close', () => clearTimeout(deadline));
    }
    this.begin();
  }

  reserve(cost: number): boolean {
    return !this.yieldsTurn() && this.takeRoom(cost);
  }

  unreserve(cost: number): void {
    this.budget.withdraw(this);
    this.budget.giveBack(this, cost);
    this.afterReply();
  }

  started(cost: number, rangeBytes: number): void {
    this.afterStart(cost, rangeBytes);
  }

  progressed(): void {
    this.afterReply();
  }

  protected get awaitsPayload(): boolean {
    return this.tasks?.isGathering ?? false;
  }

  protected payloadTarget(): Uint8Array | undefined {
    const { destination, dataLength, missingBytes } = this.reader;
    return destination?.subarray(dataLength - missingBytes);
  }

  protected receivedInPlace(length: number): void {
    if (this.state !== 'open') return;
    this.reader.missingBytes -= length;
    if (this.reading === 'data') this.receivedBytes += length;
    if (this.reader.missingBytes === 0) this.pump();
  }

  protected startRequests(): boolean {
    try {
      return this.takePdus();
    } catch (error) {
      this.fail(error);
      return true;
    } finally {
      this.backlogged = this.tasks?.isWaiting ?? false;
    }
  }

  protected dropPending(): void {
    if (this.state === 'closed') this.writer.discardFromNowOn((cost) => this.budget.giveBack(this, cost));
    const buffer = this.tasks?.dropUnstarted() ?? this.payload;
    if (buffer) this.returnOnceClosed(buffer);
    this.payload = undefined;
    this.reader.destination = undefined;
  }

  private takePdus(): boolean {
    const { reader, tasks } = this;
    for (tasks?.startWaiting(); this.state === 'open'; tasks?.startWaiting()) {
      if (this.reading === undefined) {
        if (this.mustPause()) return false;
        if (this.state !== 'open' || !reader.readHeader()) return true;
        this.reading = this.beginPdu();
      }
      const { reading } = this;
      const { missingBytes } = reader;
      const isWhole = reader.readData();
      // Only data that was asked for counts as progress, or a stalled initiator could keep its memory by pings.
      if (reading === 'data') this.receivedBytes += missingBytes - reader.missingBytes;
      if (!isWhole) return true;
      this.reading = undefined;
      if (reading === 'command') tasks?.endCommand();
      else if (reading === 'data') tasks?.endData();
      else if (reading === 'other') this.endOtherPdu();
    }
    return true;
  }

  private mustPause(): boolean {
    const { tasks, writer } = this;
    if (writer.unbudgetedBytes > MAX_UNBUDGETED_BYTES) {
      this.sendReplies();
      if (this.outbox.unsentBytes > 0) return true;
      writer.unbudgetedBytes = 0;
    }
    return this.yieldsTurn() || (!this.sessions.mayPark && tasks?.isWaiting === true && !tasks.isGathering);
  }

  /** Decides by a PDU's header where its data goes. */
  private beginPdu(): Session['reading'] {
    const { reader, tasks, numbering } = this;
    const { header, dataLength } = reader;
    const opcode = header[0] & OPCODE_MASK;
    const isNumbered = (header[0] & IMMEDIATE) === 0 && NUMBERED.includes(opcode);
    if (isNumbered && !numbering.accept(header.readInt32BE(At.commandNumber))) return 'ignored';
    if (tasks && opcode === Opcode.command && (isNumbered || !tasks.isFull)) {
      reader.destination = tasks.beginCommand();
      return 'command';
    }
    if (tasks && opcode === Opcode.dataOut) {
      reader.destination = tasks.beginData();
      return 'data';
    }
    if (isNumbered) numbering.release();
    if (opcode === Opcode.login) throw new GlassdiskError('it tried to log in twice');
    if (dataLength > MAX_IMMEDIATE_BYTES)
      throw new GlassdiskError(`it sent ${dataLength} bytes that are not a write's`);
    this.payload = dataLength > 0 ? takeBuffer(dataLength) : undefined;
    reader.destination = this.payload;
    return 'other';
  }

  private endOtherPdu(): void {
    const { header } = this.reader;
    const opcode = header[0] & OPCODE_MASK;
    const tag = header.readInt32BE(At.taskTag);
    const data = this.payload ? Buffer.from(this.payload) : EMPTY;
    if (this.payload) returnBuffer(this.payload);
    this.payload = undefined;
    if (opcode === Opcode.nopOut) this.answerPing(tag, data);
    else if (opcode === Opcode.logout) this.logOut(tag);
    else if (opcode === Opcode.taskManagement && this.tasks && this.disk) {
      const all = this.sessions.taskSetsOn(this.disk.unit.device);
      const respond = this.answerLater(Opcode.taskManagementResponse, tag);
      manageTasks(header, { numbering: this.numbering, own: this.tasks, all }, respond);
    } else if (opcode === Opcode.text) {
      this.text.take(header, data).then(
        () => this.afterReply(),
        (error) => this.fail(error),
      );
    } else {
      const code = opcode === Opcode.command && this.tasks ? RejectReason.tooManyImmediate : RejectReason.notSupported;
      this.writer.control(Opcode.reject, NO_TAG, { code, data: Buffer.from(header) });
    }
  }

  private answerPing(tag: number, data: Buffer): void {
    if (tag === NO_TAG) return;
    this.writer.control(Opcode.nopIn, tag, {
      transferTag: NO_TAG,
      data: data.subarray(0, this.parameters.segmentBytes),
    });
  }

  /** The commands that are still under way are aborted. */
  private logOut(tag: number): void {
    const { header } = this.reader;
    const reason = header[At.flags] & 0x7f;
    const respond = this.answerLater(Opcode.logoutResponse, tag);
    const end = (): void => {
      respond(LogoutResponse.closed);
      this.finish();
    };
    if (reason > LogoutReason.connection) respond(LogoutResponse.cannotRecover);
    else if (reason !== LogoutReason.session && header.readUInt16BE(At.connectionId) !== this.terms.connectionId)
      respond(LogoutResponse.noSuchConnection);
    else if (this.tasks) this.tasks.abortAll(end);
    else end();
  }

  private answerLater(opcode: number, tag: number): (code: number) => void {
    if (++this.pendingAborts > MAX_PENDING_ABORTS)
      throw new GlassdiskError(`it sent over ${MAX_PENDING_ABORTS} requests to abort without waiting for an answer`);
    return (code) => {
      this.pendingAborts--;
      this.writer.control(opcode, tag, { code });
      this.afterReply();
    };
  }

  private async targets(wanted: string): Promise<string[] | undefined> {
    const { disk } = this;
    if (disk) return wanted === 'All' ? undefined : [disk.targetName].filter((own) => wanted === '' || wanted === own);
    const names = (await this.arrival.exports.list(this.terms.peer)).map(targetNameOf);
    return names.filter((name) => wanted === 'All' || wanted === name);
  }

  private fail(error: unknown): void {
    if (this.state !== 'closed') this.closeBecause(messageOf(error).replace(/\.$/, ''));
  }
}
