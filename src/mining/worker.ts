// The entry of the mining thread. The pattern tree lives here from batch to batch.
import { setPriority } from 'node:os';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import type { Batch } from './batch.js';
import { type Mined, type MinerSettings, mineBatch } from './miner.js';
import { TcfpStream } from './tcfp-stream.js';

export interface MiningTask {
  readonly batch: Batch;
  readonly settings: MinerSettings;
}

try {
  // On Linux this lowers the calling thread alone, so requests go first when the cores are busy.
  if (process.platform === 'linux') setPriority(10);
} catch {
  // The process already runs lower than that.
}

// A thread that sleeps between batches would hold each batch's garbage until well into the next.
setFlagsFromString('--expose-gc');
const collectGarbage: () => void = runInNewContext('() => gc()');

let stream: TcfpStream | undefined;

export default function mine({ batch, settings }: MiningTask): Mined {
  stream ??= new TcfpStream(settings);
  setImmediate(collectGarbage);
  return mineBatch(stream, batch, settings);
}
