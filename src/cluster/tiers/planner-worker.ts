// The entry of the thread in which a live cluster's plans are made.
import { lowerThreadPriority } from '../../base/threads/background-thread.js';
import type { CacheNode, Planner } from '../placements/placement.js';
import { choosePlacement } from '../placements/registry.js';
import { requestsIn } from './request-log.js';

export interface PlannerTask {
  readonly label: string;
  readonly logs: readonly Float64Array[];
  readonly nodes: readonly CacheNode[];
}

lowerThreadPriority(10);

let planner: Planner | undefined;

export default function plan({ label, logs, nodes }: PlannerTask): Float64Array {
  planner ??= choosePlacement(label).createPlanner() as Planner;
  for (const log of logs) for (const { client, chunks } of requestsIn(log)) planner.add(client, chunks);
  return planner.plan(nodes);
}
