// Two edges each boot the whole lab storm from one origin, with real processes and a real Redis Cluster.
import { execFile } from 'node:child_process';
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { printColumns } from '../src/cli/output.js';
import { attachUpstream } from '../src/cluster/edges/upstream.js';
import { PLACEMENTS } from '../src/cluster/placements/registry.js';
import { loadReads } from '../src/cluster/planning/reads.js';
import { freePort, startLocalCluster } from '../src/cluster/tiers/local-cluster.js';
import type { Stats } from '../src/server/stats.js';
import { formatSize } from '../src/sizes.js';
import { TraceReader } from '../src/trace/reader.js';
import type { ReplayResult } from '../src/trace/replay.js';
import type { Row } from '../src/trace/row.js';
import { ScratchPlan } from '../src/trace/scratch-store.js';
import { BLOCK_BYTES, blockAt, blocksFor, STRIDE_BLOCKS } from '../src/vdisk/blocks.js';
import { Store } from '../src/vdisk/store.js';
import { createUser } from '../src/vdisk/users.js';
import { BIN, glassdisk, installed, memoryMiB, type Served, serveStore } from './processes.js';
import { LAB_STORM } from './traces.js';

const ROOMS = ['east', 'west'];

export async function benchEdges(
  folder: string,
  placements = ['none', ...PLACEMENTS.map(({ name }) => name)],
): Promise<void> {
  if (!installed('redis-server')) return console.log('redis-server is not installed, so this is left out.');
  const origin = new Store(join(folder, 'origin'));
  await (await densePlan()).build(origin);
  const { distinctBytes } = await loadReads(new TraceReader(LAB_STORM));
  console.log(
    `Each edge has 32 MiB and boots all 35 machines flat out. Distinct bytes read: ${formatSize(distinctBytes)}.`,
  );
  const rows = [['placement', 'disk cache', 'origin sent', 'of distinct', 'from the cluster', 'seconds', 'edge RSS']];
  for (const placement of placements) {
    for (const disk of ['10GiB', '0']) {
      const { sentBytes, clusterChunks, seconds, peakMiB } = await storm(
        origin,
        join(folder, 'edges'),
        placement,
        disk,
      );
      const figures = [
        formatSize(sentBytes),
        `${(sentBytes / distinctBytes).toFixed(2)}x`,
        `${clusterChunks} chunks`,
        seconds.toFixed(1),
      ];
      rows.push([placement, disk, ...figures, `${peakMiB} MiB`]);
    }
  }
  printColumns(rows);
  origin.close();
}

/** With data for a MiB or more on both sides of every read. Holes there would hide what chunks and prefetches waste. */
async function densePlan(): Promise<ScratchPlan> {
  const plan = new ScratchPlan();
  const strides = new Map<string, Row>();
  const systemBlocks = new Set<number>();
  await new TraceReader(LAB_STORM).forEach((row) => {
    plan.add(row);
    if (row.op !== 'read' || row.layer.startsWith('user/')) return;
    for (let block = blockAt(row.offset); block < blocksFor(row.offset + row.length); block++) {
      if (row.layer.startsWith('system/')) systemBlocks.add(block);
      const stride = Math.floor(block / STRIDE_BLOCKS);
      for (const near of [Math.max(0, stride - 1), stride, stride + 1]) strides.set(`${near} ${row.layer}`, row);
    }
  });
  for (const [key, row] of strides) {
    const first = Number.parseInt(key, 10) * STRIDE_BLOCKS;
    for (let block = first; block < first + STRIDE_BLOCKS; block++) {
      // A group must not hide what is read from the image.
      if (!systemBlocks.has(block)) plan.add({ ...row, offset: block * BLOCK_BYTES, length: BLOCK_BYTES });
    }
  }
  return plan;
}

async function storm(
  origin: Store,
  folder: string,
  placement: string,
  disk: string,
): Promise<Record<'sentBytes' | 'clusterChunks' | 'seconds' | 'peakMiB', number>> {
  const cluster =
    placement === 'none' ? undefined : await startLocalCluster({ nodes: 3, firstPort: 0, memoryBytes: 2 ** 29 });
  const admin = `127.0.0.1:${await freePort()}`;
  const servers: Served[] = [];
  const statsOf = (store: string): Stats => JSON.parse(glassdisk(store, 'stats', '--json'));
  try {
    const users = origin.catalog.users();
    servers.push(await serveStore(origin.folder, users[0].name, '--admin', admin, '--cache', '32MiB'));
    for (const room of ROOMS) {
      const [store, token] = [join(folder, room), join(origin.folder, '..', `${room}.token`)];
      writeFileSync(token, glassdisk(origin.folder, 'edge', 'add', room));
      const shared = cluster ? ['--cache-cluster', cluster.url, '--placement', placement] : [];
      const flags = [
        '--origin',
        `http://${admin}`,
        '--origin-token-file',
        token,
        '--edge-cache',
        disk,
        '--cache',
        '32MiB',
        ...shared,
      ];
      servers.push(await serveStore(store, undefined, ...flags));
      const edge = new Store(store);
      const detach = attachUpstream(edge);
      for (const { name, group } of users) await createUser(edge, `${room}-${name}`, { group: group as string });
      detach();
      edge.close();
    }
    const replays = ROOMS.map(async (room, index): Promise<ReplayResult> => {
      const args = [BIN, 'replay', LAB_STORM, `${servers[index + 1].uri}${room}-{client}`, '--json'];
      return JSON.parse((await promisify(execFile)(process.execPath, args)).stdout);
    });
    const seconds = Math.max(...(await Promise.all(replays)).map((result) => result.seconds));
    const clusterChunks = ROOMS.reduce((sum, room) => sum + (statsOf(join(folder, room)).tiers?.clusterChunks ?? 0), 0);
    const peakMiB = Math.max(...servers.slice(1).map(({ pid }) => memoryMiB(pid, 'VmHWM')));
    return { sentBytes: statsOf(origin.folder).edgeBytes, clusterChunks, seconds, peakMiB };
  } finally {
    for (const server of servers.reverse()) await server.stop();
    await cluster?.stop();
    for (const room of ROOMS) glassdisk(origin.folder, 'edge', 'remove', room, '--force', '--yes');
    rmSync(folder, { recursive: true, force: true });
  }
}
