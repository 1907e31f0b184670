import { performance } from 'node:perf_hooks';
import { GlassdiskError, inBackground } from '../base/errors.js';
import { isLoopback } from '../store/access.js';
import { admitTokenless, bootHasEnded, lossOf } from '../store/catalog/boots.js';
import type { UserRecord } from '../store/catalog/catalog.js';
import { lostWritesOf, settleLostWrites } from '../store/lost-writes.js';
import type { Store } from '../store/store.js';
import { BootEndedError } from '../transport/block-device.js';
import { UserLayer } from '../vdisk/user-layer.js';

export interface GuardContext {
  readonly store: Store;
  readonly graceMs: number;
  /** When the server started. The grace period counts from here, since earlier connections are not known. */
  readonly startedMs: number;
  /** Called for each boot that is ended for lost writes. */
  countLoss(): void;
}

/** Keeps the machines whose boot has ended off one disk, and ends the boot of one whose writes may be lost. */
export class LostWriteGuard {
  /** When a machine without a token was last refused. */
  private refusedMs: number;
  private timer: NodeJS.Timeout | undefined;
  private stopped = false;

  constructor(
    private readonly name: string,
    private readonly context: GuardContext,
  ) {
    this.refusedMs = context.startedMs;
  }

  /** Throws if the client may belong to a boot that has ended. Call it inside a read of the catalog. */
  check(user: UserRecord, token: string | undefined, address: string): void {
    const { name, context } = this;
    const { catalog } = context.store;
    if (token === undefined) this.checkTokenless(address);
    else if (token !== user.token && bootHasEnded(catalog, name, token)) {
      const loss = lossOf(catalog, name);
      const why = loss?.token === token ? ` Its unflushed writes may be lost, because ${loss.cause}.` : '';
      throw new BootEndedError(`That boot of ${name} has ended.${why} A new boot needs a new token.`);
    }
  }

  /** A store that is a backup, or another server's, has never seen a running machine's token, and has another disk. */
  checkIsCurrent(user: UserRecord, token: string | undefined): void {
    if (token !== user.token)
      throw new BootEndedError(`That boot of ${this.name} has ended. This store has no record of it.`);
  }

  /** Ends the user's boot if its open layer may have lost writes. */
  async settle(user: UserRecord, layer: UserLayer): Promise<void> {
    if (!(await settleLostWrites(this.context.store, user, layer))) return;
    this.context.countLoss();
    this.awaitAbsence();
  }

  /** As `settle`, for a layer that is not open. Nobody may open it meanwhile. */
  async settleClosed(): Promise<void> {
    const { store } = this.context;
    const { user, cause } = await lostWritesOf(store, this.name);
    if (cause === undefined) return;
    const record = await store.catalog.read(() => store.catalog.layer(user.layerId));
    const layer = await UserLayer.open(store.filesOf(record), store.log);
    await this.settle(user, layer).finally(() => layer.close());
  }

  /** Admits machines without a token again once none has been refused for the grace period. */
  awaitAbsence(): void {
    clearTimeout(this.timer);
    if (this.stopped) return;
    const admit = (): void =>
      inBackground(this.context.store.log, `admit machines to ${this.name} again`, () => this.admitTokenless());
    this.timer = setTimeout(admit, Math.max(0, this.remainingMs)).unref();
  }

  async admitTokenless(): Promise<void> {
    const { catalog } = this.context.store;
    clearTimeout(this.timer);
    if (await catalog.read(() => lossOf(catalog, this.name)?.refusesTokenless))
      await catalog.write(() => admitTokenless(catalog, this.name));
  }

  stop(): void {
    this.stopped = true;
    clearTimeout(this.timer);
  }

  private get remainingMs(): number {
    return this.refusedMs + this.context.graceMs - performance.now();
  }

  /** Without a token, only an absence shows that a machine has restarted. One on the server's host died with the host. */
  private checkTokenless(address: string): void {
    const { name, context } = this;
    const loss = lossOf(context.store.catalog, name);
    if (!loss?.refusesTokenless || isLoopback(address) || this.remainingMs <= 0) return;
    this.refusedMs = performance.now();
    this.awaitAbsence();
    throw new GlassdiskError(
      `The last boot of ${name} has ended. Its unflushed writes may be lost, because ${loss.cause}. ` +
        `Restart the machine with a boot token, or keep it off for ${context.graceMs / 1000} s, ` +
        `or turn it off and run: glassdisk disk disconnect ${name}`,
      'EPERM',
    );
  }
}
