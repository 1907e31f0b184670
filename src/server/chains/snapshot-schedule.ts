import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../base/errors.js';
import { lastRotationsIn } from '../../store/catalog/snapshots.js';
import { takeSnapshots } from '../../store/operations/take-snapshot.js';
import type { Store } from '../../store/store.js';

/** The longest wait between two looks at which disks are due. */
const MAX_PAUSE_MS = 60_000;
/** The wait before a snapshot that has failed is tried again, unless the next one is due sooner. */
const RETRY_MS = 15 * 60_000;

export interface SnapshotSettings {
  readonly everyMs: number;
  readonly keep: number;
}

/**
 * Takes snapshots of the persistent users. It goes by the snapshots that exist, so a restart of the
 * server neither skips nor repeats any.
 */
export class SnapshotSchedule {
  private readonly ending = new AbortController();
  private readonly failedAtMs = new Map<string, number>();
  private running: Promise<void> | undefined;

  constructor(private readonly store: Store) {}

  start(settings: SnapshotSettings): void {
    this.running = this.run(settings);
  }

  /** Abandons a snapshot that is under way. */
  async stop(): Promise<void> {
    this.ending.abort();
    await this.running;
  }

  private async run(settings: SnapshotSettings): Promise<void> {
    const { signal } = this.ending;
    const pauseMs = Math.min(MAX_PAUSE_MS, settings.everyMs / 4);
    // The first look comes after a pause too, so that the machines that return after a restart go first.
    while (await sleep(pauseMs, true, { signal, ref: false }).catch(() => false))
      await this.takeDue(settings).catch((error) => this.store.log(`Cannot take snapshots: ${messageOf(error)}`));
  }

  private async takeDue({ everyMs, keep }: SnapshotSettings): Promise<void> {
    const { store, failedAtMs } = this;
    const { catalog } = store;
    const { signal } = this.ending;
    const isDue = ({ name, createdAt }: { name: string; createdAt: string | null }): boolean => {
      // Periods are fixed, so that the time of day does not drift. After the clock is put back, one is due at once.
      const isNewPeriod = Math.floor(Date.now() / everyMs) !== Math.floor((Date.parse(createdAt ?? '') || 0) / everyMs);
      return isNewPeriod && Date.now() - (failedAtMs.get(name) ?? 0) >= Math.min(RETRY_MS, everyMs);
    };
    const due = (await catalog.read(() => lastRotationsIn(catalog))).filter(isDue).map(({ name }) => name);
    if (due.length === 0) return;
    let hasWarned = false;
    const onWarning = (cause: string, name: string): void => {
      hasWarned = true;
      failedAtMs.set(name, Date.now());
      if (!signal.aborted) store.log(`Cannot take the scheduled snapshot of ${name}: ${cause}`);
    };
    // Machines need the room that is left more than snapshots do.
    const { isLow, warning } = await store.space.measure();
    if (isLow) for (const name of due) onWarning(`${warning}`, name);
    else
      await takeSnapshots(store, due, { keep, onWarning, onProgress: () => signal.throwIfAborted() }).catch(
        (error) => hasWarned || signal.aborted || Promise.reject(error),
      );
  }
}
