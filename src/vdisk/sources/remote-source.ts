import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, type Done } from '../../base/callbacks.js';
import { GlassdiskError, messageOf } from '../../base/errors.js';
import { NbdClient } from '../../nbd/client/client.js';
import { Command, ExportFlag } from '../../nbd/protocol.js';
import { MAX_PAYLOAD_BYTES } from '../../transport/limits.js';
import { type ImageSource, sampleOf } from './image-source.js';

/** A guest takes any error for a broken disk, so reads wait this long for a restarting server. */
const RECONNECT_MS = 5000;
/** The pause between attempts to reconnect. */
const RETRY_MS = 100;
/** nbdkit and qemu-nbd work on this many requests of a connection at a time. */
const REQUESTS_PER_CONNECTION = 16;
/** How many more connections are opened once that many requests are in flight. */
const EXTRA_CONNECTIONS = 3;
/** A server that refused more connections is not asked again sooner. */
const EXTRAS_RETRY_MS = 10_000;
/** How often an idle connection makes a small read. A server that is stopping may wait for two of these. */
const HEARTBEAT_MS = 2000;
/** A server that does not answer must not hold up our own stop. */
const CLOSE_MS = 1000;

interface SampledClient {
  readonly client: NbdClient;
  readonly sample: string;
}

/** An export of another NBD server. It reconnects by itself, and only to the same image. */
export class RemoteSource implements ImageSource {
  readonly sizeBytes: number;
  private readonly heartbeat = setInterval(() => this.sendHeartbeat(), HEARTBEAT_MS).unref();
  /** Drops the connections that are still being made, or still ending, when the source closes. */
  private readonly dropAll = new AbortController();
  private reconnecting?: Promise<void>;
  private extras: NbdClient[] = [];
  private openExtrasAfterMs = 0;
  /** No read has begun since the last heartbeat. */
  private idle = false;
  private closed = false;

  static async open(uri: string): Promise<RemoteSource> {
    const { client, sample } = await connectAndSample(uri);
    return new RemoteSource(uri, client, sample);
  }

  private constructor(
    readonly location: string,
    private client: NbdClient,
    readonly sample: string,
  ) {
    this.sizeBytes = client.sizeBytes;
    // Every connection listens to this signal, so lift Node's limit on listeners.
    setMaxListeners(0, this.dropAll.signal);
  }

  readonly read = (offset: number, target: Buffer, done: Done): void => {
    this.idle = false;
    if (target.length <= MAX_PAYLOAD_BYTES) {
      this.attempt(offset, target, done, undefined);
      return;
    }
    // The longest read that a guest can make covers one block more than this when it is not aligned.
    const partDone = afterAll(2, done);
    this.read(offset, target.subarray(0, MAX_PAYLOAD_BYTES), partDone);
    this.read(offset + MAX_PAYLOAD_BYTES, target.subarray(MAX_PAYLOAD_BYTES), partDone);
  };

  /** NBD has no modification time. The image is compared whenever the connection is made anew. */
  confirm(done: Done): void {
    done(null);
  }

  async close(): Promise<void> {
    this.closed = true;
    clearInterval(this.heartbeat);
    const closing = Promise.all([this.client, ...this.extras].map((client) => client.close()));
    await Promise.race([closing, sleep(CLOSE_MS, undefined, { ref: false })]);
    this.client.destroy();
    this.dropAll.abort();
    await closing;
  }

  /** A read that loses its connection is sent again, however often, until RECONNECT_MS after the first loss. */
  private attempt(offset: number, target: Buffer, done: Done, firstLossMs: number | undefined): void {
    const client = this.leastBusy();
    client.submit(Command.read, 0, offset, target.length, target, (error) => {
      if (!error || client.connected || this.closed || hasWaitedEnough(firstLossMs)) {
        // Always EIO: whatever the other server answered, our own client's request was valid.
        done(error && new GlassdiskError(error.message, 'EIO'));
        return;
      }
      const lossMs = firstLossMs ?? performance.now();
      const paused = firstLossMs === undefined ? Promise.resolve() : sleep(RETRY_MS);
      paused.then(() => this.reconnect()).then(() => this.attempt(offset, target, done, lossMs), done);
    });
  }

  /**
   * A server can say that it is shutting down only in a reply, and nbdkit then waits until its clients have left. So an
   * idle link makes a small read. Closing the link instead would end the servers that exit with their last client.
   */
  private sendHeartbeat(): void {
    const { client } = this;
    if (this.idle && client.inFlight === 0) {
      client.read(0, 1).catch(() => {
        if (!this.client.connected) this.closeExtras();
      });
    }
    this.idle = true;
  }

  private leastBusy(): NbdClient {
    let chosen = this.client;
    for (const extra of this.extras) if (extra.connected && extra.inFlight < chosen.inFlight) chosen = extra;
    if (chosen.inFlight >= REQUESTS_PER_CONNECTION && chosen.flags & ExportFlag.multiConn) this.openExtras();
    return chosen;
  }

  /** Opens more connections in the background. If the server refuses some, the others are used. */
  private openExtras(): void {
    if (performance.now() < this.openExtrasAfterMs) return;
    this.openExtrasAfterMs = performance.now() + EXTRAS_RETRY_MS;
    this.extras = this.extras.filter(({ connected }) => connected);
    const adopt = ({ client, sample }: SampledClient): void => {
      const wanted = !this.closed && this.extras.length < EXTRA_CONNECTIONS && client.flags & ExportFlag.multiConn;
      if (wanted && !this.changeIn({ client, sample })) this.extras.push(client);
      else void client.close();
    };
    for (let count = this.extras.length; count < EXTRA_CONNECTIONS; count++) {
      connectAndSample(this.location, this.dropAll.signal).then(adopt, () => {});
    }
  }

  /** Called when the main connection is lost, since a server that is shutting down waits for the extra ones too. */
  private closeExtras(): void {
    for (const extra of this.extras.splice(0)) void extra.close();
    this.openExtrasAfterMs = 0;
  }

  /** Says how a new connection's export differs from the original, or returns undefined if it looks the same. */
  private changeIn({ client, sample }: SampledClient): string | undefined {
    if (client.sizeBytes !== this.sizeBytes) return `its size was ${this.sizeBytes} and is ${client.sizeBytes}`;
    return sample === this.sample ? undefined : 'its contents differ';
  }

  /** Replaces the main connection if it is lost. All the reads that wait share one attempt. */
  private reconnect(): Promise<void> {
    this.reconnecting ??= this.connectAgain().finally(() => {
      this.reconnecting = undefined;
    });
    return this.reconnecting;
  }

  private async connectAgain(): Promise<void> {
    const startMs = performance.now();
    while (!this.client.connected && !this.closed) {
      this.closeExtras();
      const sampled = await connectAndSample(this.location, this.dropAll.signal).catch((error) => {
        if (this.closed || hasWaitedEnough(startMs)) throw error;
        return sleep(RETRY_MS, undefined);
      });
      if (!sampled) continue;
      const change = this.changeIn(sampled);
      if (change) {
        void sampled.client.close();
        throw new GlassdiskError(`The export ${this.location} has changed while in use: ${change}.`, 'EIO');
      }
      this.client = sampled.client;
    }
  }
}

function hasWaitedEnough(sinceMs: number | undefined): boolean {
  return sinceMs !== undefined && performance.now() - sinceMs > RECONNECT_MS;
}

async function connectAndSample(uri: string, signal?: AbortSignal): Promise<SampledClient> {
  const client = await NbdClient.connect(uri, { signal });
  const { sizeBytes, addressableBytes, minimumBlockBytes } = client;
  try {
    if (sizeBytes === 0) throw new Error('It is empty.');
    if (addressableBytes < sizeBytes) {
      throw new Error(
        `Its server allows only whole blocks of ${minimumBlockBytes} bytes, which leaves the last ${sizeBytes - addressableBytes} bytes out of reach.`,
      );
    }
    const sample = await sampleOf({
      sizeBytes,
      read: (offset, target, done) => client.submit(Command.read, 0, offset, target.length, target, done),
    });
    return { client, sample };
  } catch (error) {
    void client.close();
    throw new GlassdiskError(`Cannot read ${uri}. ${messageOf(error)}`, 'EIO');
  }
}
