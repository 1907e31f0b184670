// The entry of the thread in which shadow policies follow a live server.
import { stepAside } from '../background-thread.js';
import { choosePolicy } from '../cache/policy-choice.js';
import { BLOCK_BYTES } from '../vdisk/blocks.js';
import { Simulation, type SimulationResult } from './simulation.js';

export interface ShadowTask {
  readonly labels: readonly string[];
  readonly cacheBlocks: number;
  /** Ends with a whole read. */
  readonly runs: Float64Array;
}

stepAside(19);

let simulations: Simulation[] | undefined;

export default function follow({ labels, cacheBlocks, runs }: ShadowTask): SimulationResult[] {
  simulations ??= labels.map((label) => new Simulation(choosePolicy(label), cacheBlocks, { blockBytes: BLOCK_BYTES }));
  return simulations.map((simulation) => {
    simulation.feed(runs);
    return simulation.result();
  });
}
