import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../base/errors.js';
import { tidySignIns } from '../people/sign-ins/retention.js';
import type { ServerAccess } from '../store/catalog/sqlite/server-access.js';
import type { StoreLease } from '../store/lease/store-lease.js';
import type { Store } from '../store/store.js';

/** How often the lock and the free space are checked. */
const TICK_MS = 1000;
/** The spare catalog is saved at most this often, since a room that boots changes the catalog all the time. */
const SPARE_TICKS = 5;
/** The reserve is refilled this often while space is not low, since nothing uses it up then. */
const RESERVE_TICKS = 10;
/** Garbage is swept hourly. Only set-aside disks become garbage by themselves, and they are kept for days. */
const SWEEP_TICKS = 3600;
/** The log of sign-ins is tidied daily, and first once the machines that were waiting for the server have booted. */
const SIGN_IN_TICKS = { every: 86_400, first: 600 };

/** Looks after a store while it is served: its lock, its free space, its garbage, its spare catalog and its log of sign-ins. */
export class StoreMaintenance {
  private readonly ending = new AbortController();
  private readonly running: Promise<void>;
  /** The last error of each task, so that one that keeps failing is logged only once. */
  private readonly lastErrors = new Map<string, string>();
  private commitsAtLastSpare = 0;

  constructor(
    private readonly store: Store,
    private readonly lease: StoreLease,
    private readonly access: ServerAccess,
  ) {
    // Separate loops, so that a locked catalog delays neither the renewal of the lock nor the warnings about space.
    const loops = [
      (tick: number): Promise<void> => this.watchFiles(tick),
      (tick: number): Promise<void> => this.tidyCatalog(tick),
      async (tick: number): Promise<void> => {
        if (tick % SIGN_IN_TICKS.every === SIGN_IN_TICKS.first)
          await this.attempt('tidy the log of sign-ins', () => tidySignIns(store, this.ending.signal));
      },
    ];
    this.running = Promise.all(loops.map((tasks) => this.repeat(tasks))).then(() => this.saveSpare());
  }

  stop(): Promise<void> {
    this.ending.abort();
    return this.running;
  }

  private async repeat(tasks: (tick: number) => Promise<void>): Promise<void> {
    const { signal } = this.ending;
    for (let tick = 1; !signal.aborted && this.lease.isHeld(); tick++) {
      await tasks(tick);
      await sleep(TICK_MS, undefined, { signal, ref: false }).catch(() => {});
    }
  }

  private async watchFiles(tick: number): Promise<void> {
    const { space, log } = this.store;
    await this.attempt('lock the store again', () => {
      if (this.lease.renewLock()) log('Somebody removed server.lock. It is back; leave it there.');
    });
    await this.attempt('measure the free space', async () => {
      (await space.measure()).watch();
      if (space.isLow || tick % RESERVE_TICKS === 0) await space.refillReserve();
    });
  }

  private async tidyCatalog(tick: number): Promise<void> {
    if (tick % SPARE_TICKS === 0) await this.saveSpare();
    if (tick % (this.store.space.isLow ? SPARE_TICKS : SWEEP_TICKS) === 0) await this.store.sweep();
  }

  private saveSpare(): Promise<void> {
    return this.attempt('save the spare catalog', async () => {
      const { commits } = this.access;
      if (commits !== this.commitsAtLastSpare) await this.access.saveSpare();
      this.commitsAtLastSpare = commits;
    });
  }

  private async attempt(task: string, work: () => unknown): Promise<void> {
    if (!this.lease.isHeld()) return;
    try {
      await work();
      this.lastErrors.delete(task);
    } catch (error) {
      if (this.lastErrors.get(task) !== messageOf(error)) this.store.log(`Cannot ${task}: ${messageOf(error)}`);
      this.lastErrors.set(task, messageOf(error));
    }
  }
}
