import type { Clock } from '../../base/clock.js';
import {
  createLearner,
  type InputOf,
  type Learner,
  type Miner,
  type MinerKind,
  type OutputOf,
  type SettingsOf,
} from '../../mining/miner.js';
import { retainedBytes } from '../retained-bytes.js';

/** Handing a batch to a thread and its model back, however small they are. */
const BATCH_SECONDS = 0.005;
/** How many bytes of batch and model the miners get through in a second. Real time would differ from run to run. */
const MINED_BYTES_PER_SECOND = 2e7;

/** Mines as a server's thread does: a model comes some time after its batch, and only the newest batch waits. */
export class TimedMiner<Kind extends MinerKind> implements Miner<Kind> {
  isBusy = false;
  droppedBatches = 0;
  private readonly learner: Learner<Kind>;
  private next: InputOf<Kind> | undefined;

  constructor(
    kind: Kind,
    settings: SettingsOf<Kind>,
    private readonly onMined: (mined: OutputOf<Kind>) => void,
    private readonly clock: Clock,
  ) {
    this.learner = createLearner(kind, settings);
  }

  submit(batch: InputOf<Kind>): undefined {
    if (this.next) this.droppedBatches++;
    this.next = batch;
    if (!this.isBusy) this.mineNext();
  }

  async close(): Promise<void> {}

  private mineNext(): void {
    const { clock, next: batch } = this;
    this.next = undefined;
    this.isBusy = batch !== undefined;
    if (!batch) return;
    const mined = this.learner.mine(batch);
    clock.at(clock.seconds + BATCH_SECONDS + retainedBytes([batch, mined]) / MINED_BYTES_PER_SECOND, () => {
      this.onMined(mined);
      this.mineNext();
    });
  }
}
