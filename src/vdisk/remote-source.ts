import { setTimeout as sleep } from 'node:timers/promises';
import type { Done } from '../callbacks.js';
import { GlassdiskError } from '../errors.js';
import { NbdClient } from '../nbd/client.js';
import { Command, ExportFlag } from '../nbd/protocol.js';
import { type ImageSource, sampleOf } from './image-source.js';

/** A guest takes any error for a broken disk, so reads wait this long for a restarting server. */
const RECONNECT_MS = 5000;
const RETRY_MS = 100;
/** nbdkit and qemu-nbd work on 16 requests of a connection at a time. So a busy source opens a few more. */
const [REQUESTS_PER_CONNECTION, EXTRA_CONNECTIONS] = [16, 3];
const WIDEN_AGAIN_MS = 10_000;

/** An export of another NBD server. It reconnects by itself, and only to the same image. */
export class RemoteSource implements ImageSource {
  readonly sizeBytes: number;
  private reconnecting?: Promise<void>;
  private extras: NbdClient[] = [];
  private widenAfterMs = 0;
  private closed = false;

  static async open(uri: string): Promise<RemoteSource> {
    return new RemoteSource(uri, ...(await connectAndSample(uri)));
  }

  private constructor(
    readonly location: string,
    private client: NbdClient,
    readonly sample: string,
  ) {
    this.sizeBytes = client.sizeBytes;
  }

  readonly read = (offset: number, target: Buffer, done: Done): void => {
    const client = this.leastBusy();
    client.submit(Command.read, 0, offset, target.length, target, (error) => {
      if (!error || client.connected || this.closed) {
        done(asStoreError(error));
        return;
      }
      this.reconnecting ??= this.reconnect().finally(() => {
        this.reconnecting = undefined;
      });
      this.reconnecting.then(() => {
        this.client.submit(Command.read, 0, offset, target.length, target, (again) => done(asStoreError(again)));
      }, done);
    });
  };

  /** NBD has no modification time. The image is compared whenever the connection is made anew. */
  confirm(done: Done): void {
    done(null);
  }

  async close(): Promise<void> {
    this.closed = true;
    const clients = [this.client, ...this.extras];
    const deadline = setTimeout(() => {
      for (const client of clients) client.destroy();
    }, 1000);
    await Promise.all(clients.map((client) => client.close()));
    clearTimeout(deadline);
  }

  private leastBusy(): NbdClient {
    let chosen = this.client;
    for (const extra of this.extras) if (extra.connected && extra.inFlight < chosen.inFlight) chosen = extra;
    if (chosen.inFlight >= REQUESTS_PER_CONNECTION && chosen.flags & ExportFlag.multiConn) this.widen();
    return chosen;
  }

  /** Reads do not wait for this, and a server that refuses more connections is used through those that it gave. */
  private widen(): void {
    if (performance.now() < this.widenAfterMs) return;
    this.widenAfterMs = performance.now() + WIDEN_AGAIN_MS;
    this.extras = this.extras.filter(({ connected }) => connected);
    const adopt = ([client, sample]: [NbdClient, string]): void => {
      if (this.suits(client, sample) && this.extras.length < EXTRA_CONNECTIONS) this.extras.push(client);
      else client.destroy();
    };
    for (let count = this.extras.length; count < EXTRA_CONNECTIONS; count++) {
      connectAndSample(this.location).then(adopt, () => {});
    }
  }

  private suits(client: NbdClient, sample: string): boolean {
    return !this.closed && client.sizeBytes === this.sizeBytes && sample === this.sample;
  }

  private async reconnect(): Promise<void> {
    const giveUpAt = performance.now() + RECONNECT_MS;
    while (!this.client.connected) {
      const connected = await connectAndSample(this.location).catch((error) => {
        if (this.closed || performance.now() > giveUpAt) throw error;
        return sleep(RETRY_MS, undefined);
      });
      if (!connected) continue;
      const [client, sample] = connected;
      if (!this.suits(client, sample)) {
        client.destroy();
        throw new GlassdiskError(`The export ${this.location} has changed while in use.`, 'EIO');
      }
      this.client = client;
    }
  }
}

async function connectAndSample(uri: string): Promise<[NbdClient, string]> {
  const client = await NbdClient.connect(uri);
  try {
    if (client.sizeBytes === 0) throw new Error('It is empty.');
    const sample = await sampleOf({
      sizeBytes: client.sizeBytes,
      read: (offset, target, done) => client.submit(Command.read, 0, offset, target.length, target, done),
    });
    return [client, sample];
  } catch (error) {
    client.destroy();
    throw new GlassdiskError(`Cannot read ${uri}. ${(error as Error).message}`, 'EIO');
  }
}

/** Whatever the other server's complaint, our client's request was sound. */
function asStoreError(error: Error | null): Error | null {
  return error && new GlassdiskError(error.message, 'EIO');
}
