import { choosePolicy } from '../src/cache/policies/registry.js';
import { printColumns } from '../src/cli/output.js';
import { type DriveResult, drive, loadLabStorm } from './trace-drive.js';

export function benchHitRatio(): void {
  console.log('The reads of traces/lab-storm.csv.gz from an empty model: hit ratio (store blocks per block read).\n');
  const trace = loadLabStorm();
  const cell = ({ reads, hits, storeBlocks }: DriveResult): string =>
    `${((100 * hits) / reads).toFixed(1)}% (${(storeBlocks / reads).toFixed(2)})`;
  const rows = [1024, 2048, 4096, 8192, 32_768].map((blocks) => {
    const [lru, cpcs] = ['lru', 'cpcs'].map((name) => drive(trace, choosePolicy(name), blocks));
    return [
      `${blocks}`,
      cell(lru),
      cell(cpcs),
      `${(cpcs.hits / lru.hits).toFixed(1)}×`,
      `${cpcs.policyStats.slowestBatchMs} ms`,
    ];
  });
  printColumns([['cache blocks', 'lru', 'cpcs', 'hits', 'slowest batch'], ...rows]);
}
