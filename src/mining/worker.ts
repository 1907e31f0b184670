// The entry of a mining thread. The learner lives here from batch to batch.
import { garbageCollector, lowerThreadPriority } from '../base/threads/background-thread.js';
import { createLearner, type InputOf, type Learner, type MinerKind, type OutputOf, type SettingsOf } from './miner.js';

export interface MiningTask {
  readonly kind: MinerKind;
  readonly batch: InputOf<MinerKind>;
  readonly settings: SettingsOf<MinerKind>;
}

lowerThreadPriority(10);
const collectGarbage = garbageCollector();

let learner: Learner<MinerKind> | undefined;

export default function mine({ kind, batch, settings }: MiningTask): OutputOf<MinerKind> {
  learner ??= createLearner(kind, settings);
  setImmediate(collectGarbage);
  return learner.mine(batch);
}
