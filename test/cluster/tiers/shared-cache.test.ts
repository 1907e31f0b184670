import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { freePort } from '../../../src/base/free-port.js';
import { choosePlacement, PLACEMENTS } from '../../../src/cluster/placements/registry.js';
import { startCluster, startOrigin } from '../../support/campus.js';
import { certificates } from '../../support/certificates.js';
import { BLOCK, eventually, expectBytes, filled, MiB, readDisk, scratch, visit } from '../../support/lab.js';
import { IS_LONG_RUN, longTest } from '../../support/long.js';
import { needPrograms } from '../../support/needs.js';
import { BIN, cliError, cliOk, serveProcess, start } from '../../support/programs.js';
import { CHUNKS, pass, SIZE, untilAllHit, using } from '../../support/shared-cache.js';

test('only sealed chunks go to the cluster, and two stores do not mix', async (context) => {
  const cluster = await startCluster(context);
  const [one, other] = [
    await startOrigin({ stock: { size: SIZE }, ...using(cluster.url) }),
    await startOrigin({ stock: { size: MiB }, ...using(cluster.url) }),
  ];
  await visit(one.server, 'beta', 0, filled(SIZE, 'private'));
  expectBytes(await readDisk(one.server, 'beta'), filled(SIZE, 'private'));
  expect(await cluster.keys('*')).toEqual([]);

  await untilAllHit(one);
  const keys = await cluster.keys();
  expect(keys.length).toBeGreaterThanOrEqual(CHUNKS);
  for (const { client } of cluster.nodes) {
    const value = await client.getBuffer((await client.keys('*:chunk:*'))[0]);
    expect(one.apps.includes(value.subarray(100, 132))).toBe(false);
  }
  expectBytes(await readDisk(other.server, 'alpha'), other.apps);
  expect(other.tiers()).toMatchObject({ clusterChunks: 0, rejectedChunks: 0 });
  expect(await cluster.keys()).toEqual(expect.arrayContaining(keys));
});

const eachChunk = async ({ client }, change) => {
  const keys = await client.keys('*:chunk:*');
  const values = await Promise.all(keys.map((key) => client.getBuffer(key)));
  await Promise.all(keys.map((key, at) => change(client, key, values[at], values.at(at - 1))));
};
/** Each harms a node, names the count that then shows it, and may give a cure. */
const FAULTS = {
  flushed: [({ client }) => client.flushall(), 'sourceChunks'],
  'has flipped bits': [
    (node) => eachChunk(node, (client, key, value) => client.set(key, value.fill(~value[99], 99, 100))),
    'rejectedChunks',
  ],
  'has its values swapped': [
    (node) => eachChunk(node, (client, key, _, other) => client.set(key, other)),
    'rejectedChunks',
  ],
  'has them cut short': [(node) => eachChunk(node, (client, key) => client.set(key, 'x')), 'rejectedChunks'],
  'has lists in their place': [
    (node) => eachChunk(node, (client, key) => client.del(key).then(() => client.rpush(key, 1))),
    'sourceChunks',
  ],
  frozen: [({ process }) => process.kill('SIGSTOP'), 'clusterFailures', ({ process }) => process.kill('SIGCONT')],
};

longTest('a node that is flushed, corrupted, frozen or dead costs no read, and the cache heals', async (context) => {
  const cluster = await startCluster(context);
  const site = await startOrigin({ stock: { size: SIZE }, ...using(cluster.url) });
  for (const [name, [harm, count, cure]] of Object.entries(FAULTS)) {
    await untilAllHit(site);
    await harm(cluster.nodes[1]);
    expect((await pass(site))[count], name).toBeGreaterThan(0);
    cure?.(cluster.nodes[1]);
  }
  await untilAllHit(site);
  cluster.nodes[0].process.kill('SIGKILL');
  await eventually(async () => {
    const { sourceChunks, clusterChunks } = await pass(site);
    expect([sourceChunks > 0, clusterChunks > 0, site.tiers().cluster.nodesUp]).toEqual([true, true, 2]);
  });
  for (const { process } of cluster.nodes) process.kill('SIGKILL');
  await pass(site);
  await site.restart();
  expect(await pass(site)).toMatchObject({ clusterChunks: 0 });
});

test.for(IS_LONG_RUN ? PLACEMENTS.map(({ name }) => name) : ['twrs', 'packcache'])(
  'under %s, what one edge has fetched serves the other',
  async (name, context) => {
    const cluster = await startCluster(context);
    const origin = await startOrigin({ stock: { size: SIZE } });
    const hasPlans = 'periodSeconds' in choosePlacement(name).parameters;
    const options = { ...using(cluster.url, hasPlans ? `${name}:periodSeconds=0.2` : name), origin: { cacheBytes: 0 } };
    const edges = [await origin.addEdge('east', options), await origin.addEdge('west', options)];
    for (const [index, edge] of edges.entries()) await edge.gd(`user create pc${index} --group apps`);
    const storm = () => Promise.all(edges.map((edge, index) => pass(edge, `pc${index}`, origin.apps)));
    await storm();
    await eventually(async () => {
      expect(await storm()).toMatchObject([{ sourceChunks: 0 }, { sourceChunks: 0 }]);
      if (hasPlans) for (const edge of edges) expect(edge.tiers().cluster.plans).toBeGreaterThan(0);
    });
    expect(origin.server.stats().edgeBytes).toBeLessThan(1.5 * SIZE);
    // A placement names its nodes through hash tags, and may keep several copies.
    await eventually(async () => expect((await cluster.keys('*:chunk:*{*}')).length > CHUNKS).toBe(name !== 'hash'));
  },
);

test('a chunk that enters or leaves a plan is not fetched again', async (context) => {
  const cluster = await startCluster(context);
  const options = using(cluster.url, 'twrs:periodSeconds=0.05:segments=1:loadBytesPerSecond=0');
  const site = await startOrigin({ stock: { size: SIZE }, ...options });
  await untilAllHit(site);
  const before = site.tiers();
  const plans = () => site.tiers().cluster.plans - before.cluster.plans;
  // By turns, one half of the disk is read twice as often as the other, and so is the one that is planned.
  const client = await site.server.connect('alpha');
  for (let turn = 0; turn < 100_000 && plans() < 3; turn++) {
    const half = (plans() + Number(turn % 3 === 0)) % 2;
    await client.read(half * (SIZE / 2) + (turn % 8) * (MiB / 2), MiB / 2);
  }
  expect(plans()).toBeGreaterThanOrEqual(3);
  expect(site.tiers().sourceChunks).toBe(before.sourceChunks);
});

longTest(
  "a plan's chunks that no node holds are loaded from the store, or on an edge from the origin",
  async (context) => {
    const cluster = await startCluster(context);
    const options = using(cluster.url, 'rssd:spill=0:periodSeconds=0.05');
    const origin = await startOrigin({ stock: { size: SIZE } });
    const edge = await origin.addEdge('east', { ...options, origin: { cacheBytes: 0 } });
    await edge.gd('user create pc1 --group apps');
    const single = await startOrigin({ stock: { size: SIZE }, ...options });
    const loadsOn = async (site, user, wanted) => {
      const read = async () => {
        const client = await site.server.connect(user);
        expectBytes(await client.read(MiB, MiB / 2), wanted.subarray(MiB, 1.5 * MiB));
        await client.close();
      };
      await read();
      await eventually(() => expect(site.tiers().cluster.placementStats).toMatchObject({ loadedChunks: 16 }));
      expect(site.tiers()).toMatchObject({ sourceChunks: 32, clusterChunks: 0, rejectedChunks: 0 });
      return read;
    };
    const [readOnSingle] = await Promise.all([
      loadsOn(single, 'alpha', single.apps),
      loadsOn(edge, 'pc1', origin.apps),
    ]);
    // Each of the two stores has 16 chunks on each of three nodes.
    await eventually(async () => expect(await cluster.keys()).toHaveLength(2 * 16 * 3));
    await single.restart(options);
    await eventually(() => expect(single.tiers().cluster.plans).toBeGreaterThan(0));
    await readOnSingle();
    expect(single.tiers()).toMatchObject({ sourceChunks: 0, clusterChunks: 16 });
  },
);

longTest('packcache drops the copies that no longer pay, but for the last', async (context) => {
  const cluster = await startCluster(context, { settings: () => ({ 'notify-keyspace-events': 'E$' }) });
  // A copy may be dropped before a look at the keys would find it, so the nodes announce what they are given.
  const stored = new Set();
  for (const { client } of cluster.nodes) {
    const listener = client.duplicate().on('error', () => {});
    onTestFinished(() => listener.disconnect());
    await listener
      .on('message', (_, key) => key.includes(':chunk:') && stored.add(key))
      .subscribe('__keyevent@0__:set');
  }
  const origin = await startOrigin();
  for (const name of ['east', 'west']) {
    const edge = await origin.addEdge(name, using(cluster.url, 'packcache:lambda=3'));
    await edge.gd(`user create ${name} --image base`);
    await (await edge.server.connect(name)).read(0, BLOCK);
  }
  await eventually(() => expect(stored.size).toBe(2));
  await eventually(async () => expect(await cluster.keys()).toHaveLength(1));
});

longTest('a password and TLS with client certificates work, and wrong ones cost only the cache', async (context) => {
  needPrograms(context, 'openssl');
  const folder = await certificates();
  const [ca, cert, key] = ['ca-cert', 'client-cert', 'client-key'].map((name) =>
    readFileSync(join(folder, `${name}.pem`)),
  );
  const cluster = await startCluster(context, {
    client: { password: 'p@ss:word', tls: { ca, cert, key } },
    settings: (port) => ({
      port: '0',
      'tls-port': `${port}`,
      'tls-cluster': 'yes',
      'tls-cert-file': join(folder, 'server-cert.pem'),
      'tls-key-file': join(folder, 'server-key.pem'),
      'tls-ca-cert-file': join(folder, 'ca-cert.pem'),
      requirepass: 'p@ss:word',
    }),
  });
  const site = await startOrigin({
    stock: { size: SIZE },
    ...using(cluster.url.replace('//', '//default:p%40ss%3Aword@'), 'hash', folder),
  });
  await untilAllHit(site);
  for (const [credentials, cause] of [
    [[folder, 'mistaken'], /WRONGPASS/],
    [[await certificates(), 'p@ss:word'], /certificate/],
  ]) {
    site.store.lines.length = 0;
    await site.restart(using(cluster.url, 'hash', ...credentials));
    expect(await pass(site)).toMatchObject({ clusterChunks: 0 });
    expect(site.store.lines.join()).toMatch(cause);
    expect(site.store.lines.join()).not.toMatch(/mistaken|p@ss/);
  }
});

longTest('cluster start runs a cluster that serve can use, and takes its nodes with it', async (context) => {
  needPrograms(context, 'redis-server');
  const cluster = start(process.execPath, [BIN, 'cluster', 'start', '--port', '0', '--node-memory', '32MiB']);
  try {
    await eventually(() => expect(cluster.output.stdout).toContain('The cluster is up'));
    const [url] = /redis:\S+/.exec(cluster.output.stdout);
    const store = scratch();
    const server = await serveProcess(store, '--cache-cluster', url, '--placement', 'rssd');
    expect(server.output.stdout).toContain('Sharing a cache on 3 nodes, placed by rssd');
    expect(await cliError(store, 'cluster', 'start', '--port', /\d+$/.exec(url)[0])).toContain('did not start on port');
    expect(await cluster.kill('SIGTERM')).toMatchObject({ status: 0 });
    await eventually(async () =>
      expect(JSON.parse(await cliOk(store, 'stats', '--json')).tiers.cluster.nodesUp).toBe(0),
    );
  } finally {
    await cluster.kill('SIGTERM');
  }
});

test('mistakes in naming a cluster are named, and its password is not', async () => {
  const refused = (...flags) => cliError(scratch(), 'serve', '--cache-cluster', ...flags);
  const url = `redis://127.0.0.1:${await freePort()}`;
  expect(await refused('http://:secret@127.0.0.1')).toMatch(/^(?!.*secret).*Write the cache cluster as/);
  expect(await refused(url, '--placement', 'best')).toContain('packcache');
  expect(await refused(url, '--placement', 'packcache:alpha=2')).toContain('alpha');
  expect(await refused(url, '--cache-cluster-certificates', scratch())).toContain('rediss://');
  expect(await cliError(scratch(), 'cluster', 'start', '--program', 'no-such-server')).toContain('is not installed');
});
