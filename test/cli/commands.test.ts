import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { parseSize } from '../../src/base/sizes.js';
import { throttled } from '../../src/base/throttled-log.js';
import { BLOCK, fileWith, filled, GiB, MiB, scratch } from '../support/lab.js';
import { BIN, cliError, cliOk, serveProcess, succeed } from '../support/programs.js';

test('from an empty folder to statistics, adding disks while the server runs', async () => {
  const store = join(scratch(), 'new', 'store');
  const server = await serveProcess(store, '--cache', '8M', '--param', 'sigma=0.2');
  expect(await cliOk(store, 'image', 'list')).toContain('No images.');
  await cliOk(store, 'image', 'import', 'debian', fileWith(filled(MiB, 1)));
  await cliOk(
    store,
    'group',
    'create',
    'office',
    '--image',
    'debian',
    '--from',
    fileWith(filled(MiB, 1).fill(2, 0, 1)),
  );
  await cliOk(store, 'user', 'create', 'pc-01.a_b', '--group', 'office', '--volatile', '--quota', '2G');
  expect(await cliOk(store, 'group', 'list')).toBe(
    'NAME    IMAGE   STORED  VERSION\noffice  debian  4 KiB   1, on debian v1\n',
  );
  const listed = await succeed(process.execPath, [BIN, 'user', 'list', '--json'], { env: { GLASSDISK_STORE: store } });
  expect(JSON.parse(listed)).toMatchObject([
    { name: 'pc-01.a_b', image: 'debian', group: 'office', volatile: true, quotaBytes: 2 * GiB },
  ]);

  const client = await server.connect('pc-01.a_b');
  for (const _ of [1, 2, 3]) await client.read(1, 4 * BLOCK);
  const stats = await succeed(process.execPath, [BIN, 'stats', '--json', '--store', store]);
  const { storeBlocks, prefetchedBlocks } = JSON.parse(stats);
  expect(storeBlocks - prefetchedBlocks).toBe(5);
  expect(JSON.parse(stats)).toMatchObject({
    policy: 'cpcs+',
    reads: 15,
    hits: 10,
    cacheBlocks: 2048,
    connections: 1,
  });
  expect(await cliOk(store, 'stats')).toMatch(/hits +10 \(66.7%/);
});

test('bad input gets one line that names the cause', async () => {
  const store = scratch();
  await cliOk(store, 'user', 'create', 'pc', '--blank', '1M');
  for (const [command, cause] of [
    ['user create pc --blank 1M', 'The disk pc already exists.'],
    ['user create x', 'Say what the disk starts from'],
    ['user create x --blank 1M --image y', 'cannot be used with'],
    ['user create x --group y', 'There is no group named "y".'],
    ['user create x --blank 0', 'The disk is empty.'],
    ['user create x --blank 1PiB', 'larger than 256 TiB'],
    ['user create x --blank lots', '"lots" is not a size'],
    ['user compact x', 'There is no disk named "x".'],
    ['group create x', '--image'],
    ['image link x ftp://example.com/x', 'is not of the form nbd://'],
    [`image link x nbd+unix:///?socket=${join(store, 'none')}`, 'Cannot open nbd+unix'],
    ['serve --policy best', 'There is no policy named "best"'],
    ['serve --param sigma', 'NAME=NUMBER'],
    ['serve --cache 1', 'at least one block'],
    ['serve --cache 1P', "more than this machine's"],
    ['serve --listen 10809', 'HOST:PORT'],
    ['sreve', 'Did you mean serve?'],
  ]) {
    expect(await cliError(store, ...command.split(' '))).toContain(cause);
  }
  expect(await cliError(fileWith(''), 'check')).toContain('as a store');
});

test('no name can reach outside the store, or break a boot script', async () => {
  const parent = scratch();
  for (const name of ['../out', '/tmp/out', '..', 'a/b', 'a,b', 'a:b', '123', 'a b', 'a\nb', 'é', '', 'a'.repeat(65)]) {
    expect(await cliError(join(parent, 'store'), 'user', 'create', name, '--blank', '1M')).toContain(
      'not a valid disk name',
    );
  }
  expect(readdirSync(parent, { recursive: true }).sort()).toEqual([
    'store',
    'store/catalog.db',
    'store/changes',
    'store/changes/1.jsonl',
    'store/layers',
  ]);
});

test('sizes are read as people write them', () => {
  expect(['256MiB', '256m', '256 MB', '0.25G', '268435456', ' 268435456B'].map(parseSize)).toEqual(
    Array(6).fill(256 * MiB),
  );
  for (const bad of ['', '-1', '1.5', '1,5G', '1e3', '4X', 'G', '99999P'])
    expect(() => parseSize(bad)).toThrow('is not a size');
});

test('the log drops repeats and floods', () => {
  const lines = [];
  const log = throttled((line) => lines.push(line));
  for (let index = 0; index < 1000; index++) log(`line ${index >> 1}`);
  expect(lines).toEqual(Array.from({ length: 100 }, (_, index) => `line ${index}`));
});
