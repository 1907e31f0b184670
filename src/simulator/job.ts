// One policy at one size over a whole trace. Also the entry of the simulator's threads.
import type { PolicyHost } from '../cache/policy.js';
import { loadPolicyFile } from '../cache/policy-selection/custom-policies.js';
import { choosePolicy } from '../cache/policy-selection/policy-choice.js';
import { forEachRun } from '../trace/spool.js';
import { type Player, type SpooledTrace, trainedPlayer } from './player.js';
import type { JobResult } from './results.js';
import { Simulation } from './simulation.js';
import { TimedSimulation, type Timing } from './timing/timed-simulation.js';

export interface SimJob {
  readonly trace: SpooledTrace;
  readonly training?: SpooledTrace;
  readonly timing?: Timing;
  readonly label: string;
  /** The module to load, for a custom policy. */
  readonly file?: string;
  readonly cacheBlocks: number;
  /** Shared memory, in which the job counts the runs that it has done. */
  readonly progress: Float64Array;
}

export default async function runJob(job: SimJob): Promise<JobResult> {
  const { trace, training, timing, label, file, cacheBlocks, progress } = job;
  if (file) await loadPolicyFile(file);
  const startMs = performance.now();
  const { blockBytes } = trace.spool;
  const choice = choosePolicy(label);
  const host: Omit<PolicyHost, 'createMiner'> = { blockBytes, foresee: (visit) => forEachRun(trace.spool, visit) };
  const create = (): Player =>
    timing ? new TimedSimulation(choice, cacheBlocks, host, timing) : new Simulation(choice, cacheBlocks, host);
  const player = training ? trainedPlayer(create, training, progress) : create();
  player.play(trace, progress);
  const result = player.result();
  const seconds = (performance.now() - startMs) / 1000;
  const modelBytes = choice.custom ? null : player.modelBytes();
  return { ...result, cacheBytes: cacheBlocks * blockBytes, parameters: choice.parameters, modelBytes, seconds };
}
