// Edges boot the whole lab storm from one origin, with real processes and a real Redis Cluster.

import { execFile } from 'node:child_process';
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { freePort } from '../src/base/free-port.js';
import { formatSize } from '../src/base/sizes.js';
import { printColumns } from '../src/cli/output.js';
import { attachUpstream } from '../src/cluster/edges/upstream.js';
import { PLACEMENTS } from '../src/cluster/placements/registry.js';
import { loadReads } from '../src/cluster/simulator/reads.js';
import { startLocalCluster } from '../src/cluster/tiers/local-cluster.js';
import type { ReplayResult } from '../src/replay/replay.js';
import { modelPathOf } from '../src/server/model/model-store.js';
import type { Stats } from '../src/server/stats.js';
import { createUser } from '../src/store/operations/create-user.js';
import { Store } from '../src/store/store.js';
import { TraceReader } from '../src/trace/reader.js';
import { denseStore } from './dense-store.js';
import { BIN, glassdisk, installed, memoryMiB, type Served, serveStore } from './processes.js';
import { median } from './rounds.js';
import { LAB_STORM } from './traces.js';

const ROOMS = ['east', 'west'];
const CACHE = ['--cache', '32MiB'];

/** An origin that has learned nothing, and its edges, each with a user for every machine of the storm. */
class Campus {
  private readonly edges = new Map<string, Served>();

  static async during<Result>(
    origin: Store,
    folder: string,
    work: (campus: Campus) => Promise<Result>,
  ): Promise<Result> {
    const admin = `127.0.0.1:${await freePort()}`;
    rmSync(modelPathOf(origin), { force: true });
    const server = await serveStore(origin.folder, undefined, '--admin', admin, ...CACHE);
    const campus = new Campus(origin, folder, admin, server);
    return work(campus).finally(() => campus.stop());
  }

  private constructor(
    private readonly origin: Store,
    private readonly folder: string,
    private readonly admin: string,
    private readonly server: Served,
  ) {}

  async addEdge(room: string, ...flags: string[]): Promise<void> {
    const { origin, folder } = this;
    const [store, token] = [join(folder, 'edges', room), join(folder, `${room}.token`)];
    writeFileSync(token, glassdisk(origin.folder, 'edge', 'add', room));
    const following = ['--origin', `http://${this.admin}`, '--origin-token-file', token];
    this.edges.set(room, await serveStore(store, undefined, ...following, ...CACHE, ...flags));
    const edge = new Store(store);
    const detach = attachUpstream(edge);
    for (const { name, group } of origin.catalog.users())
      await createUser(edge, `${room}-${name}`, { group: group as string });
    detach();
    edge.close();
  }

  /** Replays the storm and returns its seconds. Here and in `stats`, leaving out the room means the origin itself. */
  async storm(room?: string): Promise<number> {
    const uri = room ? `${this.edges.get(room)?.uri}${room}-{client}` : `${this.server.uri}{client}`;
    const { stdout } = await promisify(execFile)(process.execPath, [BIN, 'replay', LAB_STORM, uri, '--json']);
    return (JSON.parse(stdout) as ReplayResult).seconds;
  }

  stats(room?: string): Stats {
    return JSON.parse(glassdisk(room ? join(this.folder, 'edges', room) : this.origin.folder, 'stats', '--json'));
  }

  edgePeakMiB(): number {
    return Math.max(...[...this.edges.values()].map(({ pid }) => memoryMiB(pid, 'VmHWM')));
  }

  private async stop(): Promise<void> {
    for (const server of [...this.edges.values(), this.server]) await server.stop();
    for (const room of this.edges.keys()) glassdisk(this.origin.folder, 'edge', 'remove', room, '--force', '--yes');
    rmSync(join(this.folder, 'edges'), { recursive: true, force: true });
  }
}

export async function benchEdges(
  folder: string,
  placements = ['none', ...PLACEMENTS.map(({ name }) => name)],
): Promise<void> {
  if (!installed('redis-server')) return console.log('redis-server is not installed, so this is left out.');
  const origin = await denseStore(join(folder, 'origin'));
  const { distinctBytes } = await loadReads(new TraceReader(LAB_STORM));
  console.log(
    `Each edge has 32 MiB and boots all 35 machines flat out. Distinct bytes read: ${formatSize(distinctBytes)}.`,
  );
  const rows = [['placement', 'disk cache', 'origin sent', 'of distinct', 'from the cluster', 'seconds', 'edge RSS']];
  for (const placement of placements) {
    for (const disk of ['10GiB', '0']) {
      const cluster =
        placement === 'none' ? undefined : await startLocalCluster({ nodes: 3, firstPort: 0, memoryBytes: 2 ** 29 });
      const flags = [
        '--edge-cache',
        disk,
        ...(cluster ? ['--cache-cluster', cluster.url, '--placement', placement] : []),
      ];
      const figures = Campus.during(origin, folder, (campus) => stormInBothRooms(campus, flags, distinctBytes));
      rows.push([placement, disk, ...(await figures.finally(() => cluster?.stop()))]);
    }
  }
  printColumns(rows);
  origin.close();
}

async function stormInBothRooms(campus: Campus, flags: readonly string[], distinctBytes: number): Promise<string[]> {
  for (const room of ROOMS) await campus.addEdge(room, ...flags);
  const seconds = Math.max(...(await Promise.all(ROOMS.map((room) => campus.storm(room)))));
  const { edgeBytes } = campus.stats();
  return [
    formatSize(edgeBytes),
    `${(edgeBytes / distinctBytes).toFixed(2)}x`,
    `${ROOMS.reduce((sum, room) => sum + (campus.stats(room).tiers?.clusterChunks ?? 0), 0)} chunks`,
    seconds.toFixed(1),
    `${campus.edgePeakMiB()} MiB`,
  ];
}

export async function benchEdgeSpeed(folder: string, rounds: number): Promise<void> {
  console.log('Seconds for the lab storm, flat out at 32 MiB: on a new server and again, by turns on each kind.');
  const origin = await denseStore(join(folder, 'origin'));
  const runs: number[][] = [];
  for (let round = 0; round < rounds; round++) {
    await Campus.during(origin, folder, async (campus) => {
      await campus.addEdge('east');
      const seconds: number[] = [];
      for (const room of [undefined, 'east', undefined, 'east']) seconds.push(await campus.storm(room));
      runs.push([...seconds, campus.edgePeakMiB()]);
    });
  }
  origin.close();
  const medians = runs[0].map((_, column) => median(runs.map((run) => run[column])));
  const row = (name: string, [single, edge]: number[]): string[] => [
    name,
    ...[single, edge].map((seconds) => seconds.toFixed(1)),
    `${(edge / single).toFixed(2)}x`,
  ];
  printColumns([['storm', 'single server', 'edge', 'ratio'], row('first', medians), row('second', medians.slice(2))]);
  console.log(`The edge peaks at ${medians[4]} MiB.`);
}
