import { copyFileSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import * as library from '../../src/index.js';
import { publishFile } from '../../src/store/operations/publish-version.js';
import mine from '../support/example-policy.js';
import {
  BLOCK,
  connect,
  eventually,
  expectBytes,
  fileWith,
  filled,
  MiB,
  openStore,
  scratch,
  stockStore,
} from '../support/lab.js';
import { longTest } from '../support/long.js';
import { cliError, cliOk, serveProcess } from '../support/programs.js';

const EXAMPLE = 'test/support/example-policy.js';
const TRACE = fileWith.bind(
  null,
  `time,client,session,op,layer,offset,length\n${[0, 1, 0, 2, 0, 1, 1].map((block) => `0,a,a,read,system/s,${block * BLOCK},${BLOCK}\n`).join('')}`,
);

async function startWith(policy) {
  const store = openStore();
  const { apps } = await stockStore(store);
  const lines = [];
  const anyPort = '127.0.0.1:0';
  const server = await library.startServer({
    store: store.folder,
    listen: anyPort,
    admin: anyPort,
    cache: '64K',
    policy,
    log: (line) => lines.push(line),
  });
  onTestFinished(() => server.stop());
  return { store, server, apps, lines, client: await connect(server.uri('alpha')) };
}

test('the library is three functions, with which a policy of its own serves and simulates', async () => {
  expect(Object.keys(library).sort()).toEqual(['registerPolicy', 'simulate', 'startServer']);
  library.registerPolicy({ ...mine, name: 'registered' });
  const { results } = await library.simulate({
    trace: TRACE(),
    policies: ['registered', 'fifo', 'lru', EXAMPLE],
    cacheBlocks: [2],
  });
  expect(results.map(({ policy, hits }) => `${policy} ${hits}`)).toEqual(['registered 2', 'fifo 2', 'lru 3', 'mine 2']);
  expect(results.map(({ modelBytes }) => modelBytes === null)).toEqual([true, false, false, true]);

  const { store, server, client, apps } = await startWith('registered');
  for (const _ of [1, 2]) expectBytes(await client.read(0, 4 * BLOCK), apps.subarray(0, 4 * BLOCK));
  expect(JSON.parse(await cliOk(store.folder, 'stats', '--json'))).toMatchObject({ policy: 'registered', hits: 4 });
  await expect(library.startServer({ store: store.folder, listen: '127.0.0.1:0' })).rejects.toThrow('in use');
  await Promise.all([server.stop(), server.stop()]);
  expect(() => library.registerPolicy({ ...mine, name: 'lru' })).toThrow('taken');
});

test.for([
  ['throws', () => JSON.parse('{'), 'JSON'],
  ['evicts what is not there', (cache) => cache.evict(undefined), 'evicted slot undefined'],
  ['overfills', (cache, key) => cache.admit(key), 'without making room'],
  ['admits another block', (cache, key) => cache.admit(key + 1), 'other than the one that just missed'],
])(
  'a policy that %s is replaced on a server, which serves every byte, and fails a simulation',
  async ([, miss, cause]) => {
    const nothing = () => {};
    library.registerPolicy({
      name: 'faulty',
      create: ({ cache }) => ({ miss: (key) => miss(cache, key), hit: nothing, adopt: nothing, removed: nothing }),
    });
    const { server, client, apps, lines } = await startWith('faulty');
    for (const _ of [1, 2]) expectBytes(await client.read(0, MiB), apps);
    await eventually(() => expect(server.stats().policy).toBe('cpcs+'));
    expect(lines).toEqual([expect.stringContaining(cause)]);
    await expect(library.simulate({ trace: TRACE(), policies: ['faulty'], cacheBlocks: [1] })).rejects.toThrow(
      'The policy faulty failed',
    );
  },
);

longTest(
  'a policy file runs in the simulator, live, in the shadow and after a restart, and its loss stops nothing',
  async () => {
    const store = openStore();
    await stockStore(store);
    const path = join(scratch(), 'mine.mjs');
    copyFileSync(EXAMPLE, path);
    const json = async (...args) => JSON.parse(await cliOk(store.folder, ...args, '--json'));
    expect((await json('sim', TRACE(), '--policy', `${path},fifo`, '--cache-blocks', '2')).results).toMatchObject([
      { policy: 'mine', hits: 2 },
      { hits: 2 },
    ]);

    let server = await serveProcess(store.folder);
    await cliOk(store.folder, 'policy', 'set', path);
    await cliOk(store.folder, 'policy', 'shadow', 'mine');
    await server.kill('SIGTERM');
    server = await serveProcess(store.folder);
    const client = await server.connect('alpha');
    for (const _ of [1, 2]) await client.read(0, BLOCK);
    await eventually(async () =>
      expect(await json('stats')).toMatchObject({ policy: 'mine', hits: 1, shadows: { policies: [{ hits: 1 }] } }),
    );
    await server.kill('SIGTERM');

    rmSync(path);
    server = await serveProcess(store.folder);
    expect(server.output.stderr).toContain('there is no such file. The cache uses cpcs+ instead.');
    for (const [source, cause] of [
      ['export default {', 'Cannot load the policy'],
      ['export const policy = 1', 'no default export'],
      ['export default { name: "x", create: () => ({}) }', 'has no hit method'],
    ])
      expect(await cliError(store.folder, 'policy', 'set', fileWith(source, 'bad.mjs'))).toContain(cause);
  },
);

test("the manual's example is the one that is tested", () => {
  expect(readFileSync('docs/caches/library.md', 'utf8')).toContain(readFileSync(EXAMPLE, 'utf8').replace(/^.*\n/, ''));
});

test('a server resets, restores and promotes as the commands do, and returns what they print', async () => {
  const { store, server, apps, client } = await startWith('lru');
  const read = async () => (await connect(server.uri('alpha'))).read(0, BLOCK);
  await client.write(0, filled(BLOCK, 1));
  await expect(server.reset('alpha')).rejects.toThrow('is in use');
  await client.close();
  await cliOk(store.folder, 'user', 'snapshot', 'alpha', 'written');
  expect(await server.reset('alpha')).toEqual([
    'Reset alpha, on version 1 of group apps.',
    expect.stringContaining('To undo'),
  ]);
  expectBytes(await read(), apps.subarray(0, BLOCK));
  expect(await server.restore('alpha', { force: true })).toEqual([
    'Restored alpha from snapshot written, on version 1 of group apps.',
  ]);
  expectBytes(await read(), filled(BLOCK, 1));

  await publishFile(store, { kind: 'group', name: 'apps' }, fileWith(filled(MiB, 2)));
  expect((await server.promote('group', 'apps')).join('\n')).toMatch(
    /^Version 2 of group apps is current[\s\S]*disk reset alpha/,
  );
  await expect(server.promote('groups; --', 'apps')).rejects.toThrow("'image' or 'group'");
});
