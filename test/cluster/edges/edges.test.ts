import { statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { checkStore } from '../../../src/backup/recovery/check.js';
import { linkImage } from '../../../src/store/operations/link-image.js';
import { startOrigin } from '../../support/campus.js';
import { flipBit } from '../../support/files.js';
import {
  BLOCK,
  eventually,
  expectBytes,
  fileWith,
  filled,
  KiB,
  layerFile,
  MiB,
  openStore,
  readDisk,
  scratch,
  serveWhole,
  stockStore,
  visit,
} from '../../support/lab.js';
import { longTest } from '../../support/long.js';
import { range } from '../../support/policies.js';
import { cliError, cliOk, serveProcess } from '../../support/programs.js';
import { seeded } from '../../support/random.js';

const versionsOn = async (site) => JSON.parse(await site.gd('image versions base --json')).map(({ number }) => number);

async function publish(origin, bytes) {
  await origin.gd(`image publish base --from ${fileWith(bytes)} --promote`);
  return bytes;
}

test('an edge serves the images, groups and links of its origin, and keeps its writes to itself', async () => {
  const origin = await startOrigin();
  const linked = seeded(2).bytes(20 * BLOCK + 512);
  await linkImage(origin.store, 'linked', fileWith(linked));
  const edge = await origin.addEdge('east');
  await edge.gd('user create pc1 --group apps');
  await edge.gd('user create pc2 --image linked');
  expectBytes(await readDisk(edge.server, 'pc1'), origin.apps);
  expectBytes(await readDisk(edge.server, 'pc2'), linked);
  await visit(edge.server, 'pc1', 100, filled(50, 7));
  const written = Buffer.from(origin.apps).fill(7, 100, 150);
  expectBytes(await readDisk(edge.server, 'pc1'), written);

  await expect(origin.server.connect('pc1')).rejects.toThrow('east');
  expect(await origin.refused('user create pc1 --image base')).toContain('east');
  expect(await edge.refused('user create alpha --image base')).toContain('already exists, on the origin');
  expect(await edge.refused(`image import other ${fileWith(linked)}`)).toContain('origin');
  expect(await origin.gd('edge list')).toMatch(/east +from 127\.0\.0\.1 .* pc1, pc2/);
  expect(await origin.refused('edge remove east --yes')).toContain('These disks live on east: pc1, pc2');
  expect((await checkStore(edge.store)).problems).toEqual([]);
  const exported = join(scratch(), 'pc1.raw');
  await edge.gd(`user export pc1 ${exported}`);
  expect(statSync(exported).size).toBe(MiB);
  expect(edge.store.lines).toEqual([]);
});

test('an edge hears of a new version, and one that was down catches up', async () => {
  const origin = await startOrigin();
  const [east, west] = [await origin.addEdge('east'), await origin.addEdge('west')];
  await east.gd('user create e1 --image base --volatile');
  await west.gd('user create w1 --image base --volatile');
  await west.stop();
  const second = await publish(origin, Buffer.from(origin.base).fill(9, 0, 3 * BLOCK));
  await eventually(async () => expect(await versionsOn(east)).toEqual([1, 2]));
  expectBytes(await readDisk(east.server, 'e1/1'), second);
  await west.restart();
  expectBytes(await readDisk(west.server, 'w1/1'), second);

  await origin.gd('image rollback base');
  await eventually(() => expect(east.store.catalog.image('base')).toEqual(origin.store.catalog.image('base')));
  expectBytes(await readDisk(east.server, 'e1/2'), origin.base);
});

test('the origin keeps a version that an edge uses, even one that it began to use while out of reach', async () => {
  const origin = await startOrigin();
  const edge = await origin.addEdge('east');
  await edge.gd('user create late --image base');
  const second = await publish(origin, seeded(3).bytes(MiB));
  const { layerId } = origin.store.catalog.image('base');
  await eventually(async () => expect(await versionsOn(edge)).toEqual([1, 2]));
  await edge.stop();
  await edge.gd('user reset late --yes');
  await origin.gd('image rollback base');
  await origin.gd('image delete base 2 --yes');
  await origin.gd('gc --all --yes');
  expect(await versionsOn(origin)).toEqual([1]);

  await edge.restart();
  expectBytes(await readDisk(edge.server, 'late'), second);
  await edge.gd('user reset late --yes');
  await eventually(() =>
    expect([edge, origin].map(({ store }) => store.catalog.hasLayer(layerId))).toEqual([false, false]),
  );

  await publish(origin, seeded(4).bytes(MiB));
  await eventually(async () => expect(await versionsOn(edge)).toEqual([1, 3]));
  await edge.gd('user reset late --yes');
  await origin.gd('image rollback base');
  await eventually(async () =>
    expect(await origin.gd('gc --all --dry-run')).toMatch(/version 3 .* in use by edge east/),
  );
  expect(await origin.refused('image delete base 3 --yes')).toContain('east');
});

test('with the origin down, an edge starts, serves what it has, takes writes, and holds the rest until it is back', async () => {
  const origin = await startOrigin({ stock: { size: 4 * MiB } });
  const edge = await origin.addEdge('east', { policy: 'lru', origin: { waitSeconds: 600 } });
  await edge.gd('user create pc1 --group apps');
  await (await edge.server.connect('pc1')).read(0, MiB);
  await origin.stop();
  await edge.restart();
  const client = await edge.server.connect('pc1');
  let isAnswered = false;
  const held = client.read(3 * MiB, BLOCK).finally(() => {
    isAnswered = true;
  });
  expectBytes(await client.read(0, MiB), origin.apps.subarray(0, MiB));
  await client.write(2 * MiB, filled(BLOCK, 1));
  await client.flush();
  await eventually(async () =>
    expect((await edge.server.api('/health')).body.problems).toEqual(['The origin is out of reach.']),
  );
  // The edge tries again twice in this time, and must not give up.
  await sleep(600);
  expect(isAnswered).toBe(false);
  expect(await edge.refused('user create pc2 --group apps')).toContain('to make sure that a new name is free');

  await origin.restart();
  expectBytes(await held, origin.apps.subarray(3 * MiB, 3 * MiB + BLOCK));
  expect((await edge.server.api('/health')).status).toBe(200);
});

longTest('a read that has waited its time fails, and the connection goes on', async () => {
  const origin = await startOrigin({ stock: { size: 8 * MiB } });
  const edge = await origin.addEdge('east', { origin: { waitSeconds: 0.3 } });
  await edge.gd('user create pc1 --group apps');
  const client = await edge.server.connect('pc1');
  await origin.stop();
  const startMs = performance.now();
  await expect(client.read(0, MiB)).rejects.toMatchObject({ code: 'EIO' });
  expect(performance.now() - startMs).toBeGreaterThan(290);
  await origin.restart();
  await eventually(async () => expectBytes(await client.read(0, 8 * MiB), origin.apps));
});

longTest('when the origin falls silent, more reads than it has sockets all end, and later ones work', async () => {
  const store = openStore();
  const { apps } = await stockStore(store, { size: 32 * MiB });
  const origin = await serveProcess(store.folder);
  const [, url] = /Admin on (\S+)/.exec(origin.output.stdout);
  const token = (await cliOk(store.folder, 'edge', 'add', 'east')).trim();
  const edgeStore = openStore();
  const edge = await serveWhole(edgeStore, { policy: 'lru', origin: { url, token, waitSeconds: 0 } });
  await cliOk(edgeStore.folder, 'user', 'create', 'pc1', '--group', 'apps');
  const client = await edge.connect('pc1');
  origin.child.kill('SIGSTOP');
  // Were each to wait for a socket and then for its own timeout, this would take over four minutes.
  const reads = await Promise.allSettled(range(0, 1000).map((chunk) => client.read(chunk * 32 * KiB, BLOCK)));
  expect(reads.filter(({ reason }) => reason?.code === 'EIO').length).toBeGreaterThan(900);
  origin.child.kill('SIGCONT');
  await eventually(async () => expectBytes(await client.read(0, 8 * MiB), apps.subarray(0, 8 * MiB)));
});

longTest('the disk cache outlasts a restart, stays within its size, and is not believed when damaged', async () => {
  const origin = await startOrigin({ stock: { size: 8 * MiB } });
  const edge = await origin.addEdge('east', { policy: 'lru' });
  const [data, index] = ['data', 'index'].map((part) => join(edge.store.folder, `edge-cache.${part}`));
  const readAfter = async (damage, changes) => {
    await edge.stop();
    damage();
    await edge.restart(changes);
    expectBytes(await readDisk(edge.server, 'pc1'), origin.apps);
    return edge.tiers();
  };
  await edge.gd('user create pc1 --group apps');
  expect(await readAfter(() => {})).toMatchObject({ diskChunks: 0 });
  await readAfter(() => {});
  expect(await readAfter(() => {})).toMatchObject({ sourceChunks: 0 });
  expect(await readAfter(() => flipBit(data, 100))).toMatchObject({ sourceChunks: 1, rejectedChunks: 1 });
  expect((await readAfter(() => truncateSync(data, MiB))).sourceChunks).toBeGreaterThan(200);
  expect(await readAfter(() => writeFileSync(index, seeded(5).bytes(999)))).toMatchObject({ diskChunks: 0 });

  await readAfter(() => {}, { origin: { cacheBytes: 512 * KiB } });
  await edge.stop();
  expect(statSync(data).size + statSync(index).size).toBeLessThanOrEqual(512 * KiB);
});

test("a block that is damaged in the origin's store fails alone, and is not remembered as damaged", async () => {
  const origin = await startOrigin();
  const data = layerFile(origin.store, 'image', 'base', 'data');
  flipBit(data, 2 * BLOCK + 5);
  const edge = await origin.addEdge('east');
  await edge.gd('user create pc1 --image base');
  const client = await edge.server.connect('pc1');
  await expect(client.read(2 * BLOCK, BLOCK)).rejects.toMatchObject({ code: 'EIO' });
  expectBytes(await client.read(3 * BLOCK, BLOCK), origin.base.subarray(3 * BLOCK, 4 * BLOCK));
  flipBit(data, 2 * BLOCK + 5);
  expectBytes(await client.read(0, MiB), origin.base);
});

longTest("an edge's first boot is prefetched from what its origin has learned", async () => {
  const origin = await startOrigin({ stock: { size: 8 * MiB } });
  const boot = async ({ server }, user) => {
    const client = await server.connect(user);
    for (const index of range(0, 256)) await client.read(8 * ((index * index * 30 + index * 101) % 256) * BLOCK, BLOCK);
    return server.stats().hits;
  };
  expect(await boot(origin, 'alpha')).toBeLessThan(20);
  const edge = await origin.addEdge('east');
  await edge.gd('user create pc1 --group apps');
  expect(await boot(edge, 'pc1')).toBeGreaterThan(200);
});

test("an edge's token opens the shared layers and nothing else, and no other token opens them", async () => {
  const origin = await startOrigin();
  const { token } = await origin.addEdge('east');
  const status = async (path, bearer) =>
    (await fetch(`${origin.server.url}${path}`, { headers: { authorization: `Bearer ${bearer}` } })).status;
  const { catalog } = origin.store;
  const [shared, own] = [catalog.image('base'), catalog.user('alpha')].map(
    ({ layerId }) => `/edge/1/layers/${layerId}`,
  );
  expect(await status(`${shared}/chunks?at=0,1`, token)).toBe(200);
  for (const path of [`${own}/chunks?at=0`, `${own}/map`, '/edge/1/moves/none'])
    expect(await status(path, token), path).toBe(409);
  expect(await status(`${shared}/chunks?at=-1`, token)).toBe(400);
  expect(await status('/api/stats', token)).toBe(401);
  for (const wrong of ['', origin.server.token]) expect(await status(`${shared}/map`, wrong)).toBe(401);
  await origin.gd('edge add east --renew');
  await eventually(async () => expect(await status(`${shared}/map`, token)).toBe(401));
});

longTest('mistakes in setting up an edge are named', async () => {
  const origin = await startOrigin();
  const { url } = origin.server;
  const edge = await origin.addEdge('east');
  const start = (store, given) => serveWhole(store, { origin: { url, ...given } });
  await expect(start(openStore(), {})).rejects.toThrow('An edge needs a token');
  await expect(start(openStore(), { token: 'wrong' })).rejects.toThrow("That is no edge's token");
  await expect(start(openStore(), { token: edge.token })).rejects.toThrow('belongs to another store');
  await expect(start(openStore(), { token: edge.token, url: origin.server.bootUrl })).rejects.toThrow('no glassdisk');
  const stocked = openStore();
  await stockStore(stocked);
  await expect(start(stocked, { token: edge.token })).rejects.toThrow('has images of its own');
  expect(await origin.refused('edge add east')).toContain('already exists');
  expect(await edge.refused('edge add further')).toContain('origin');
  const refused = (...flags) => cliError(scratch(), 'serve', ...flags);
  expect(await refused('--origin', 'origin:10810')).toContain('URL of its admin listener');
  expect(await refused('--edge-cache', '1G')).toContain('need --origin');
  expect(await refused('--placement', 'rssd')).toContain('need --cache-cluster');

  // Its store remembers the origin.
  await edge.stop();
  expect((await serveProcess(edge.store.folder)).output.stdout).toContain(`An edge of ${url}`);
});
