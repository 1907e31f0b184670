// A server's part in unattended updates.
import { setTimeout as sleep } from 'node:timers/promises';
import { inBackground, messageOf } from '../../base/errors.js';
import type { Store } from '../../store/store.js';
import type { UserExports } from '../user-exports.js';
import { RolloutWatch } from './rollout-watch.js';
import { UpdateRunner } from './update-runner.js';

/** Well within the time for which the disk of a machine that has left stays open. */
const TICK_MS = 10_000;

export class Unattended {
  readonly runner: UpdateRunner;
  readonly rollouts: RolloutWatch;
  private readonly ending = new AbortController();
  private ticking: Promise<void> | undefined;

  constructor(
    private readonly store: Store,
    exports: UserExports,
  ) {
    this.runner = new UpdateRunner(store);
    this.rollouts = new RolloutWatch(store, exports);
  }

  start(): void {
    this.ticking = this.tick();
  }

  async stop(): Promise<void> {
    this.ending.abort();
    await Promise.all([this.runner.stop(), this.ticking]);
  }

  private async tick(): Promise<void> {
    const { runner, store } = this;
    while (await sleep(TICK_MS, true, { signal: this.ending.signal, ref: false }).catch(() => false)) {
      await this.rollouts
        .check(Date.now(), () => runner.isBusy)
        .catch((error) => store.log(`Cannot go on with a rollout: ${messageOf(error)}`));
      if (!this.ending.signal.aborted) inBackground(store.log, 'begin an update', () => runner.runDue(new Date()));
    }
  }
}
