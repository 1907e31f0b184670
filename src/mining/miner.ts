// How a policy runs a mining algorithm without knowing whether that is in a thread (live) or in line (simulated).

import { SessionLearner } from './sequences/session-learner.js';
import { SetLearner } from './tcfp/set-learner.js';
import { TcfpLearner } from './tcfp/tcfp-learner.js';

/**
 * The mining algorithms. Each keeps its state between batches, and its input and output can be sent between threads.
 */
const LEARNERS = { tcfp: TcfpLearner, sets: SetLearner, sessions: SessionLearner };

export type MinerKind = keyof typeof LEARNERS;
export type SettingsOf<Kind extends MinerKind> = ConstructorParameters<(typeof LEARNERS)[Kind]>[0];
export type InputOf<Kind extends MinerKind> = Parameters<InstanceType<(typeof LEARNERS)[Kind]>['mine']>[0];
export type OutputOf<Kind extends MinerKind> = ReturnType<InstanceType<(typeof LEARNERS)[Kind]>['mine']>;

export interface Learner<Kind extends MinerKind> {
  mine(batch: InputOf<Kind>): OutputOf<Kind>;
}

/** Takes batches, and hands back a new model for each one that it gets to. A batch's arrays become the miner's. */
export interface Miner<Kind extends MinerKind> {
  /** A miner that can fail gives a promise, which resolves once it has nothing left to do. */
  submit(batch: InputOf<Kind>): Promise<void> | undefined;
  /** It is at work on a batch. Of those that are submitted meanwhile, only the newest is kept. */
  readonly isBusy: boolean;
  /** Batches lost to a miner that lagged or died. */
  readonly droppedBatches: number;
  close(): Promise<void>;
}

export type MinerFactory = <Kind extends MinerKind>(
  kind: Kind,
  settings: SettingsOf<Kind>,
  onMined: (mined: OutputOf<Kind>) => void,
) => Miner<Kind>;

export function createLearner<Kind extends MinerKind>(kind: Kind, settings: SettingsOf<Kind>): Learner<Kind> {
  // The compiler cannot tell that one `kind` picks the class and its settings alike.
  return new (LEARNERS[kind] as unknown as new (settings: SettingsOf<Kind>) => Learner<Kind>)(settings);
}

/** Mines before `submit` returns, which makes a run over a trace repeatable. */
export const createInlineMiner: MinerFactory = (kind, settings, onMined) => {
  const miner = {
    // Kept in a field so that the simulator's measure of the policy's memory can reach it.
    learner: createLearner(kind, settings),
    submit: (batch: InputOf<typeof kind>) => void onMined(miner.learner.mine(batch)),
    isBusy: false,
    droppedBatches: 0,
    close: async () => {},
  };
  return miner;
};
