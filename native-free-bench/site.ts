// Simulates the large site of docs/caches/placements.md.
import { formatSize } from '../src/base/sizes.js';
import { printColumns } from '../src/cli/output.js';
import type { ClusterResult } from '../src/cluster/simulator/cluster-simulation.js';
import { percent } from '../src/simulator/text-report.js';
import { glassdisk } from './processes.js';
import { LAB_STORM } from './traces.js';

function simulate(path: string, flags: string): ClusterResult[] {
  return JSON.parse(glassdisk('unused', 'cluster', 'sim', path, '--json', ...flags.split(/\s+/))).results;
}

export function benchSite(): void {
  console.log('10,000 machines start within ten minutes, with empty caches and 1 Gbit/s from the origin.');
  const rows = [['edges', 'nodes', 'wait s', 'p99 ms', 'origin sent', 'busy: origin link', 'edge', 'node']];
  for (const [servers, nodes] of [
    [4, 3],
    [10, 3],
    [40, 0],
    [40, 3],
  ]) {
    const shared = nodes > 0 ? `--placement hash --nodes ${nodes}` : '--placement none';
    const flags = `--machines 10000 --within 600 --policy lru --cache 1G --edge-cache 10G --servers ${servers} ${shared}`;
    const [{ sessionWaitSeconds, latencyMs, originBytes, busy }] = simulate(LAB_STORM, flags);
    const figures = [sessionWaitSeconds.toFixed(1), latencyMs.p99.toFixed(1), formatSize(originBytes)];
    rows.push([`${servers}`, `${nodes}`, ...figures, ...[busy.originLink, busy.server, busy.node].map(percent)]);
  }
  printColumns(rows);
}
