import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { PeerWatch } from './block-device.js';
import { type TcpState, tcpStateOf } from './tcp-state.js';

/** The time between rounds of probes. */
export const ROUND_MS = 10_000;
/** A peer counts as silent after this many rounds without a sign of life. */
export const SILENT_ROUNDS = 2;
/** The kernel gives up after ten unanswered probes. A silent peer gets one in this many rounds, to last nine minutes. */
const ROUNDS_A_PROBE = 7;
/** The least that TCP accepts. A connection that has been silent for this long is probed as soon as keepalive is on. */
const IDLE_MS = 1000;
/** How long keepalive stays on for one probe: long enough for the first to leave, and too short for a second. */
const PROBE_MS = 300;
/** More than IDLE_MS, so that by the first check the peer has either been heard or been probed. */
const CHECK_INTERVAL_MS = 1200;
/** Enough checks to outlast the kernel's ten probes. */
const MAX_CHECKS = 10;

export function isProbeDue(unansweredRounds: number): boolean {
  return Math.max(0, unansweredRounds - SILENT_ROUNDS + 1) % ROUNDS_A_PROBE === 0;
}

/** One timer serves many connections, so that a round reads the kernel's table of them only once. */
export class ProbeRounds {
  private readonly members = new Set<Keepalive>();
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly roundMs: number) {}

  /** Watches a connected socket until it closes. */
  watch(socket: Socket): PeerWatch {
    // The kernel closes a Unix socket whose peer has gone.
    if (socket.remoteFamily === undefined) return { isSilent: false, answers: async () => !socket.destroyed };
    const keepalive = new Keepalive(socket);
    if (this.members.add(keepalive).size === 1) this.timer = setInterval(() => this.playRound(), this.roundMs).unref();
    socket.once('close', () => {
      this.members.delete(keepalive);
      if (this.members.size === 0) clearInterval(this.timer);
    });
    return keepalive;
  }

  private playRound(): void {
    for (const member of this.members) void member.takeTurn();
  }
}

const rounds = new ProbeRounds(ROUND_MS);
export const keepAlive = (socket: Socket): PeerWatch => rounds.watch(socket);

/**
 * Finds out whether the peer of a TCP connection is still there: slowly by itself, and quickly when asked.
 *
 * NBD has no ping, so this rests on TCP's keepalive. Node fixes that at ten probes a second apart, so while it is on, an
 * outage of ten seconds can end a healthy connection. It is therefore switched on only for a moment in a round,
 * which sends one probe. Linux keeps its count of unanswered probes in between.
 */
class Keepalive implements PeerWatch {
  /** How many callers need keepalive on at present: the periodic probe, `answers`, or both. */
  private users = 0;
  private asking: Promise<boolean> | undefined;
  private unansweredRounds = 0;
  private bytesAtLastRound = 0;

  constructor(private readonly socket: Socket) {}

  get isSilent(): boolean {
    return this.unansweredRounds >= SILENT_ROUNDS && this.socket.bytesRead === this.bytesAtLastRound;
  }

  /** Notes whether the last probe was answered, and sends the next if it is due. */
  async takeTurn(): Promise<void> {
    const { socket } = this;
    const isHeard = socket.bytesRead !== this.bytesAtLastRound || !(await tcpStateOf(socket))?.unanswered;
    this.bytesAtLastRound = socket.bytesRead;
    this.unansweredRounds = isHeard ? 0 : this.unansweredRounds + 1;
    if (isProbeDue(this.unansweredRounds) && !socket.destroyed)
      await this.whileProbing(() => sleep(PROBE_MS, undefined, { ref: false }));
  }

  /** Resolves to true at the first sign of life, and to false if the connection ends or stays silent for about 12 s. */
  answers(): Promise<boolean> {
    this.asking ??= this.whileProbing(() => this.awaitAnswer()).finally(() => {
      this.asking = undefined;
    });
    return this.asking;
  }

  private async awaitAnswer(): Promise<boolean> {
    const { socket } = this;
    const { bytesRead } = socket;
    let last: TcpState | undefined;
    for (let check = 0; check < MAX_CHECKS; check++) {
      await sleep(CHECK_INTERVAL_MS, undefined, { ref: false });
      const now = await tcpStateOf(socket);
      if (socket.destroyed) return false;
      const acknowledged = now && last && now.queuedBytes < last.queuedBytes;
      if (acknowledged || now?.unanswered === 0 || socket.bytesRead !== bytesRead) return true;
      last = now ?? last;
    }
    // With data on the way TCP sends no probes, and would retransmit for a quarter of an hour, so the verdict is ours.
    // Where its state cannot be read, a connection that has outlived the probes is taken to be alive.
    return last === undefined;
  }

  private async whileProbing<Result>(work: () => Promise<Result>): Promise<Result> {
    if (this.users++ === 0) this.socket.setKeepAlive(true, IDLE_MS);
    try {
      return await work();
    } finally {
      if (--this.users === 0) this.socket.setKeepAlive(false);
    }
  }
}
