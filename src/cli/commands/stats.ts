// The command that shows what a running server is doing.
import { formatSize } from '../../base/sizes.js';
import { STOPPED_STATS, type Stats } from '../../server/stats.js';
import { percent, storeCost } from '../../simulator/text-report.js';
import { callServer, runningServer } from '../../store/server-client.js';
import { BLOCK_BYTES } from '../../vdisk/blocks.js';
import { command, json } from '../command.js';
import { describeExperiment } from '../notices.js';
import { printColumns, printJson } from '../output.js';
import { readingStore } from '../with-store.js';

export const STATS = command({
  name: 'stats',
  summary: 'show what the running server has read, hit and fetched since it started',
  examples: ['--json'],
  arguments: { json },
  run: ({ json }, program) =>
    readingStore(program, async ({ folder }) => {
      const server = runningServer(folder);
      const stats = server ? await callServer<Stats>(server, 'GET', '/api/stats') : STOPPED_STATS;
      if (json) printJson(stats);
      else if (server) printStats(stats);
      else console.log(`No server is running on ${folder}.`);
    }),
});

function printStats(stats: Stats): void {
  const { shadows, recording } = stats;
  const dropped = recording?.droppedRows ? `, and ${recording.droppedRows} lost` : '';
  printColumns([
    ['running for', `${stats.uptimeSeconds} s`],
    ['connections', `${stats.connections}`],
    ...cacheRows(stats),
    ...(stats.warmedBlocks > 0 ? [['warmed', `${stats.warmedBlocks} of the store blocks`]] : []),
    ...tierRows(stats),
    ...(recording ? [['recording', `${recording.rows} rows into ${recording.folder}${dropped}`]] : []),
    ...Object.entries(stats.policyStats).map(([name, value]) => [name, `${value}`]),
  ]);
  if (!shadows) return;
  const rows = [{ label: '(live)', ...shadows.live }, ...shadows.policies];
  console.log(`\nThe shadows have followed ${shadows.live.reads} blocks, and skipped ${shadows.skippedReads}.`);
  printColumns([
    ['policy', 'hits', 'store/read'],
    ...rows.map((row) => [row.label, percent(row.hits / row.reads), storeCost(row)]),
  ]);
}

function tierRows({ tiers, edgeBytes }: Stats): string[][] {
  const rows = edgeBytes > 0 ? [['sent to edges', formatSize(edgeBytes)]] : [];
  if (!tiers) return rows;
  const { origin, cluster, diskChunks, clusterChunks, sourceChunks, sourceBytes, rejectedChunks } = tiers;
  if (origin) rows.push(['origin', `${origin.url}${origin.reachable ? '' : ', out of reach'}`]);
  if (cluster)
    rows.push([
      'cluster',
      `${cluster.nodesUp} of ${cluster.nodes} nodes up, ${cluster.placement}, ${tiers.clusterFailures} failed commands`,
    ]);
  const source = `${sourceChunks} from the ${origin ? 'origin' : 'store'} (${formatSize(sourceBytes)})`;
  return [
    ...rows,
    ['chunks', `${diskChunks} from disk, ${clusterChunks} from the cluster, ${source}, ${rejectedChunks} rejected`],
  ];
}

export function cacheRows(stats: Stats): string[][] {
  const { zeroBlocks, hits, storeBlocks, prefetchedBlocks, experiment } = stats;
  const reads = stats.reads - zeroBlocks;
  const resident = formatSize(stats.residentBlocks * BLOCK_BYTES);
  const capacity = formatSize(stats.cacheBlocks * BLOCK_BYTES);
  return [
    ['policy', experiment ? describeExperiment(experiment) : `${stats.policyLabel}`],
    ['cache', `${resident} of ${capacity} in use`],
    ['blocks read', `${stats.reads}, of which ${zeroBlocks} were holes`],
    ['hits', `${hits} (${percent(hits / Math.max(1, reads))} of the rest)`],
    ['store blocks', `${storeBlocks} (${storeCost({ storeBlocks, reads })} per block), in ${stats.storeReads} reads`],
    ['prefetched', `${prefetchedBlocks}, of which ${stats.usedPrefetches} were read`],
  ];
}
