import type { Command } from 'commander';
import { callServer, runningServer } from '../admin/admin-client.js';
import { STOPPED_STATS, type Stats } from '../server/stats.js';
import { formatSize } from '../sizes.js';
import { BLOCK_BYTES } from '../vdisk/blocks.js';
import { example, printColumns, printJson } from './output.js';
import { withStore } from './with-store.js';

export function addStatsCommand(program: Command): void {
  program
    .command('stats')
    .description('show what the running server has read, hit and fetched since it started')
    .option('--json', 'print JSON')
    .addHelpText('after', example('stats --json'))
    .action(({ json }: { json?: boolean }) =>
      withStore(program, async ({ folder }) => {
        const server = runningServer(folder);
        const stats = server ? await callServer<Stats>(server, 'GET', '/api/stats') : STOPPED_STATS;
        if (json) printJson(stats);
        else if (server) printColumns(rowsOf(stats));
        else console.log(`No server is running on ${folder}.`);
      }),
    );
}

function rowsOf(stats: Stats): string[][] {
  const { reads, zeroBlocks, hits, storeBlocks } = stats;
  const perBlock = (count: number): number => count / Math.max(1, reads - zeroBlocks);
  const [resident, capacity] = [stats.residentBlocks, stats.cacheBlocks].map((blocks) =>
    formatSize(blocks * BLOCK_BYTES),
  );
  return [
    ['policy', `${stats.policy}`],
    ['running for', `${stats.uptimeSeconds} s`],
    ['connections', `${stats.connections}`],
    ['cache', `${resident} of ${capacity} in use`],
    ['blocks read', `${reads}, of which ${zeroBlocks} were holes`],
    ['hits', `${hits} (${(100 * perBlock(hits)).toFixed(1)}% of the rest)`],
    ['store blocks', `${storeBlocks} (${perBlock(storeBlocks).toFixed(2)} per block), in ${stats.storeReads} reads`],
    ['prefetched', `${stats.prefetchedBlocks}`],
    ...Object.entries(stats.policyStats).map(([name, value]) => [name, `${value}`]),
  ];
}
