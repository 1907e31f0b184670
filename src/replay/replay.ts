import { randomBytes } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { createHistogram, performance, type RecordableHistogram } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { awaitDone } from '../base/callbacks.js';
import { GlassdiskError, messageOf } from '../base/errors.js';
import { quote } from '../base/names.js';
import { formatSize } from '../base/sizes.js';
import { NbdClient } from '../nbd/client/client.js';
import { roundDown, roundUp } from '../nbd/client/size-constraints.js';
import { Command, ExportFlag } from '../nbd/protocol.js';
import { formatUri, parseUri } from '../nbd/uri.js';
import { OPS, type Op } from '../trace/row.js';
import type { MachineScript, SessionScript } from './script.js';
import { storeNameFor } from './store-names.js';

/** The most that every NBD server takes at once. A longer request is sent in parts. */
const MAX_REQUEST_BYTES = 32 * 2 ** 20;
/** A timer is not accurate below this. */
const MIN_SLEEP_MS = 1;
/** A timer's delay must fit in 31 bits, so a longer wait is made in parts. */
const MAX_SLEEP_MS = 2 ** 30;
const COMMANDS: Readonly<Record<Op, { command: number; needs: number }>> = {
  read: { command: Command.read, needs: 0 },
  write: { command: Command.write, needs: 0 },
  flush: { command: Command.flush, needs: ExportFlag.flush },
  trim: { command: Command.trim, needs: ExportFlag.trim },
  zero: { command: Command.writeZeroes, needs: ExportFlag.writeZeroes },
};

export interface ReplayOptions {
  /** Seconds of the trace that are played in one second. Without it, requests are sent as fast as possible. */
  readonly speed?: number;
  /** Requests in flight in each session. */
  readonly depth: number;
  /** The most machines that play at once. */
  readonly machines: number;
  readonly write: boolean;
  /** Takes offsets modulo the export's size, so that a small export can be used. */
  readonly wrap: boolean;
}

export interface OpResult {
  readonly requests: number;
  readonly bytes: number;
  readonly latencyMs: Readonly<Record<'mean' | 'p50' | 'p90' | 'p99' | 'p999' | 'max', number>>;
}

export interface ReplayResult {
  readonly seconds: number;
  readonly sessions: number;
  readonly slowestSessionSeconds: number;
  /** The longest that any request was sent behind its schedule. */
  readonly behindSeconds: number;
  readonly ops: Partial<Record<Op, OpResult>>;
  /**
   * Changes that were not sent: `withheld` because `write` was off, `unsupported` because the server lacks the command.
   */
  readonly withheld: number;
  readonly unsupported: number;
}

/** Plays each session on a connection of its own. A machine's sessions follow each other, and machines run side by side. */
export class Replay {
  private readonly tallies = OPS.map(() => ({ bytes: 0, latencies: createHistogram() }));
  private readonly totals = { sessions: 0, slowestSessionSeconds: 0, behindSeconds: 0, withheld: 0, unsupported: 0 };
  private readonly stopping = new AbortController();
  /** All reads land in one buffer, since nobody looks at them. */
  private readonly sink = Buffer.allocUnsafe(MAX_REQUEST_BYTES);
  private readonly payload: Buffer | undefined;
  private readonly target: ReturnType<typeof parseUri>;
  /** Decided by the first connection, if the URI names no export. */
  private exportPattern: Promise<string> | undefined;
  private startMs = 0;

  constructor(
    private readonly script: readonly MachineScript[],
    uri: string,
    private readonly options: ReplayOptions,
  ) {
    // Every sleeping session listens to this signal, so lift Node's limit on listeners.
    setMaxListeners(0, this.stopping.signal);
    this.target = parseUri(uri);
    this.payload = options.write ? randomBytes(MAX_REQUEST_BYTES) : undefined;
  }

  async run(): Promise<ReplayResult> {
    const waiting = this.script.values();
    const worker = async (): Promise<void> => {
      for (const machine of waiting) for (const session of machine.sessions) await this.play(machine, session);
    };
    this.startMs = performance.now();
    const workers = Array.from({ length: Math.min(this.options.machines, this.script.length) }, worker);
    // The first failure ends every session, and is the one to report.
    await Promise.all(workers.map((each) => each.catch((error) => this.stopping.abort(error))));
    this.stopping.signal.throwIfAborted();
    const sent = OPS.map((op, index) => ({ op, ...this.tallies[index] })).filter(
      ({ latencies }) => latencies.count > 0,
    );
    const ops = Object.fromEntries(sent.map(({ op, bytes, latencies }) => [op, summarise(bytes, latencies)]));
    return { seconds: (performance.now() - this.startMs) / 1000, ...this.totals, ops };
  }

  private async play(machine: MachineScript, session: SessionScript): Promise<void> {
    const { totals, options } = this;
    await this.until(session.seconds[0]);
    const beganMs = performance.now();
    const client = await this.connect(machine);
    let next = 0;
    const worker = async (): Promise<void> => {
      while (next < session.ops.length) {
        const index = next++;
        if (options.speed) await this.until(session.seconds[index]);
        this.stopping.signal.throwIfAborted();
        await this.send(client, session.ops[index], session.offsets[index], session.lengths[index]).catch((error) => {
          const request = `The ${OPS[session.ops[index]]} at ${session.offsets[index]}`;
          throw new GlassdiskError(
            `${request} in session ${quote(session.name)} of ${quote(machine.client)} failed: ${messageOf(error)}`,
          );
        });
      }
    };
    try {
      await Promise.all(Array.from({ length: options.depth }, worker));
      totals.sessions++;
      totals.slowestSessionSeconds = Math.max(totals.slowestSessionSeconds, (performance.now() - beganMs) / 1000);
    } finally {
      await client.close();
    }
  }

  private async until(traceSeconds: number): Promise<void> {
    const { speed } = this.options;
    if (!speed) return;
    const leftMs = (): number => this.startMs + (1000 * traceSeconds) / speed - performance.now();
    while (leftMs() >= MIN_SLEEP_MS)
      await sleep(Math.min(leftMs(), MAX_SLEEP_MS), undefined, { signal: this.stopping.signal });
    this.totals.behindSeconds = Math.max(this.totals.behindSeconds, -leftMs() / 1000);
  }

  private async send(client: NbdClient, opIndex: number, offset: number, length: number): Promise<void> {
    const op = OPS[opIndex];
    const { command, needs } = COMMANDS[op];
    if (op !== 'read' && !this.options.write) this.totals.withheld++;
    else if ((client.flags & needs) !== needs) this.totals.unsupported++;
    else if (length > 0 || op === 'flush') {
      const startMs = performance.now();
      // A server with a minimum block size gets the whole blocks that a request touches. A flush has no range.
      const { addressableBytes, minimumBlockBytes } = client;
      const end = op === 'flush' ? 0 : roundUp(offset + length, minimumBlockBytes);
      let next = op === 'flush' ? 0 : roundDown(offset, minimumBlockBytes);
      const mostBytes = op === 'trim' || op === 'zero' ? client.maximumPayloadBytes : MAX_REQUEST_BYTES;
      do {
        const at = next % addressableBytes;
        const bytes = Math.min(end - next, mostBytes, addressableBytes - at);
        const data = (op === 'write' ? this.payload : this.sink)?.subarray(0, bytes);
        await awaitDone((finished) => client.submit(command, 0, at, bytes, data, finished));
        next += bytes;
      } while (next < end);
      this.tallies[opIndex].bytes += length;
      this.tallies[opIndex].latencies.record(Math.ceil((performance.now() - startMs) * 1e6) || 1);
    }
  }

  /** Checks the export before anything is sent to it. There is no probe, as some servers end with their first client. */
  private async connect(machine: MachineScript): Promise<NbdClient> {
    const open = (pattern: string): Promise<NbdClient> =>
      NbdClient.connect(
        formatUri(
          this.target.address,
          encodeURIComponent(pattern.replaceAll('{client}', storeNameFor(machine.client))),
        ),
      );
    let first: Promise<NbdClient> | undefined;
    if (!this.exportPattern) {
      const { exportName } = this.target;
      first = open(exportName);
      // A server that has no default export gets each machine's name.
      this.exportPattern = first.then(
        () => exportName,
        () => exportName || '{client}',
      );
      if (!exportName) first = first.catch(() => open('{client}'));
    }
    const client = await (first ?? this.exportPattern.then(open));
    const sharing = (await this.exportPattern).includes('{client}') ? [machine] : this.script;
    const problem = this.problemWith(
      client,
      sharing.reduce((end, { endBytes }) => Math.max(end, endBytes), 0),
    );
    if (!problem) return client;
    await client.close();
    throw new GlassdiskError(problem);
  }

  private problemWith({ flags, addressableBytes: sizeBytes }: NbdClient, endBytes: number): string | undefined {
    if (this.options.write && flags & ExportFlag.readOnly) return 'The export is read-only. Leave out --write.';
    if (endBytes <= sizeBytes || (this.options.wrap && sizeBytes > 0)) return undefined;
    const sizes = `The trace reaches byte ${endBytes} (${formatSize(endBytes)}), but the export has ${formatSize(sizeBytes)}`;
    return `${sizes}. Use a larger one, --wrap or --scratch.`;
  }
}

function summarise(bytes: number, latencies: RecordableHistogram): OpResult {
  const [p50, p90, p99, p999] = [50, 90, 99, 99.9].map((rank) => latencies.percentile(rank) / 1e6);
  return {
    requests: latencies.count,
    bytes,
    latencyMs: { mean: latencies.mean / 1e6, p50, p90, p99, p999, max: latencies.max / 1e6 },
  };
}
