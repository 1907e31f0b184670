// The entry of the mining thread. The pattern tree lives here from batch to batch.
import { setPriority } from 'node:os';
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

let stream: TcfpStream | undefined;

export default function mine({ batch, settings }: MiningTask): Mined {
  stream ??= new TcfpStream(settings);
  return mineBatch(stream, batch, settings);
}
