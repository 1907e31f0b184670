// The entry of the thread in which shadow policies follow a live server.
import { lowerThreadPriority } from '../base/threads/background-thread.js';
import { loadPolicyFile } from '../cache/policy-selection/custom-policies.js';
import { choosePolicy } from '../cache/policy-selection/policy-choice.js';
import { BLOCK_BYTES } from '../vdisk/blocks.js';
import type { SimulationResult } from './results.js';
import { Simulation } from './simulation.js';

export interface ShadowTask {
  readonly labels: readonly string[];
  /** The modules of the custom policies among them. */
  readonly files: readonly string[];
  readonly cacheBlocks: number;
  /** Never ends in the middle of a read. */
  readonly runs: Float64Array;
}

lowerThreadPriority(19);

let simulations: Simulation[] | undefined;

export default async function follow({ labels, files, cacheBlocks, runs }: ShadowTask): Promise<SimulationResult[]> {
  if (!simulations) for (const file of files) await loadPolicyFile(file);
  simulations ??= labels.map((label) => new Simulation(choosePolicy(label), cacheBlocks, { blockBytes: BLOCK_BYTES }));
  return simulations.map((simulation) => {
    simulation.feed(runs);
    return simulation.result();
  });
}
