import type { Batch } from './batch.js';
import { buildModel, type ModelSettings, type PatternModel } from './pattern-model.js';
import { type StreamSettings, TcfpStream } from './tcfp-stream.js';

export type MinerSettings = StreamSettings & ModelSettings;

export interface Mined {
  readonly model: PatternModel;
  readonly nodeCount: number;
  /** False if a bound cut the batch short. */
  readonly complete: boolean;
  /** For reports only. No decision may depend on it, or results would differ from run to run. */
  readonly elapsedMs: number;
}

/** Takes batches, and hands back a new model for each one that it gets to. */
export interface Miner {
  submit(batch: Batch): void;
  /** Batches lost to a miner that lagged or died. */
  readonly droppedBatches: number;
  close(): Promise<void>;
}

export type MinerFactory = (settings: MinerSettings, onMined: (mined: Mined) => void) => Miner;

export function mineBatch(stream: TcfpStream, batch: Batch, settings: MinerSettings): Mined {
  const startMs = performance.now();
  const complete = stream.add(batch);
  const model = buildModel(stream.tree, stream.order.keys(), settings);
  return { model, nodeCount: stream.tree.nodeCount, complete, elapsedMs: performance.now() - startMs };
}

/** Mines before `submit` returns, which makes a run over a trace repeatable. */
export const createInlineMiner: MinerFactory = (settings, onMined) => {
  const stream = new TcfpStream(settings);
  return { submit: (batch) => onMined(mineBatch(stream, batch, settings)), droppedBatches: 0, close: async () => {} };
};
