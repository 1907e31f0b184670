// An origin, two edges and three Redis nodes, each a process of its own.
import { join } from 'node:path';
import { expect } from 'vitest';
import { freePort } from '../../../src/base/free-port.js';
import { loadScript } from '../../../src/replay/script.js';
import { TraceReader } from '../../../src/trace/reader.js';
import { OPS } from '../../../src/trace/row.js';
import { startCluster } from '../campus.js';
import { eventually, expectBytes, fileWith, MiB, openStore, scratch, stockStore } from '../lab.js';
import { cliOk, serveProcess } from '../programs.js';
import { seeded } from '../random.js';

const MACHINES = 4;

/** Plays the start of a real boot, folded into a small disk, and checks every byte against its own copy of that disk. */
async function boot(client, { disk, session: { ops, offsets, lengths }, requestsEach, random, onRequest }) {
  for (let index = 0; index < requestsEach; index++) {
    const from = offsets[index] % disk.length;
    const wanted = disk.subarray(from, from + lengths[index]);
    if (OPS[ops[index]] === 'read') expectBytes(await client.read(from, wanted.length), wanted, `request ${index}`);
    // A boot writes little this early. These need not fill their blocks, so some must fetch the rest.
    if (index % 25 === 0) {
      const [at, data] = [random.below(disk.length - 9000), random.bytes(1 + random.below(9000))];
      await client.write(at, data);
      await client.flush();
      data.copy(disk, at);
    }
    onRequest();
  }
  await client.close();
}

/** Each machine plays so many requests, on a disk of that size. */
export async function bootThroughFailures(context, { placement, sizeBytes, requestsEach }) {
  const lab = await loadScript(new TraceReader('traces/lab-storm.csv.gz'));
  const cluster = await startCluster(context);
  const store = openStore();
  const { apps } = await stockStore(store, { size: sizeBytes, users: [] });
  const admin = `127.0.0.1:${await freePort()}`;
  const startOrigin = () => serveProcess(store.folder, '--admin', admin);
  const origin = await startOrigin();
  const flags = ['--cache', '4MiB', '--edge-cache', '8MiB', '--cache-cluster', cluster.url, '--placement', placement];
  const edges = [];
  for (const name of ['east', 'west']) {
    const [folder, token] = [join(scratch(), name), fileWith(await cliOk(store.folder, 'edge', 'add', name))];
    const following = ['--origin', `http://${admin}`, '--origin-token-file', token, '--origin-wait', '100'];
    edges.push({ folder, server: await serveProcess(folder, ...following, ...flags) });
  }
  const tiersOf = async ({ folder }) => JSON.parse(await cliOk(folder, 'stats', '--json')).tiers;
  const machines = lab.slice(0, MACHINES).map(({ client, sessions }, index) => ({
    user: client,
    session: sessions[0],
    edge: edges[index % 2],
    disk: Buffer.from(apps),
  }));
  for (const { user, edge } of machines) await cliOk(edge.folder, 'user', 'create', user, '--group', 'apps');

  let requests = 0;
  const onRequest = () => {
    requests++;
    if (requests === (MACHINES * requestsEach) / 4) cluster.nodes[1].process.kill('SIGKILL');
    if (requests === (MACHINES * requestsEach) / 2) origin.kill();
  };
  const outage = async () => {
    await origin.ended;
    for (const edge of edges) await eventually(async () => expect((await tiersOf(edge)).origin.reachable).toBe(false));
    expect(requests).toBeLessThan(MACHINES * requestsEach);
    await startOrigin();
  };
  const boots = machines.map(async ({ user, edge, disk, session }, seed) =>
    boot(await edge.server.connect(user), { disk, session, requestsEach, random: seeded(seed), onRequest }),
  );
  await Promise.all([...boots, outage()]);

  for (const edge of edges) {
    const tiers = await tiersOf(edge);
    for (const count of ['diskChunks', 'clusterChunks', 'sourceChunks', 'clusterFailures'])
      expect(tiers[count], count).toBeGreaterThan(0);
    await edge.server.kill();
    edge.server = await serveProcess(edge.folder, '--cache-cluster', cluster.url, '--placement', placement);
  }
  for (const { user, edge, disk } of machines) {
    const client = await edge.server.connect(user);
    for (let at = 0; at < sizeBytes; at += 8 * MiB)
      expectBytes(await client.read(at, 8 * MiB), disk.subarray(at, at + 8 * MiB), user);
  }
}
