// Walks the list of operations, to which it adds one as a newcomer would.
import { expect, onTestFinished, test, vi } from 'vitest';
import { createProgram } from '../../src/cli/program.js';
import { flag, onHost, secret, size, text } from '../../src/operations/arguments.js';
import { OPERATIONS } from '../../src/operations/list.js';
import { operation, whyNoRoute } from '../../src/operations/operation.js';
import { readChanges } from '../../src/store/change-log.js';
import { openStore, scratchInMemory, serveWhole } from '../support/lab.js';

const LABEL = operation({
  name: 'disk label',
  summary: 'save a label',
  examples: ['pc1'],
  arguments: {
    name: text('<name>'),
    widthBytes: size('--width <size>', 'its width'),
    quiet: flag('--quiet', 'ask nothing'),
    pin: secret('a PIN'),
    logo: onHost(text('--logo <file>', 'a picture')),
  },
  asks: true,
  async run({ name, widthBytes, quiet }, { store: { catalog }, confirm }) {
    if (!quiet) await confirm?.(`This relabels ${name}.`);
    await catalog.write(() => catalog.saveSetting('label', [name, widthBytes]));
    return { report: [`Labelled ${name}.`] };
  },
});

async function start() {
  // As its line in the registry would.
  OPERATIONS.push(LABEL);
  onTestFinished(() => OPERATIONS.pop());
  scratchInMemory();
  const store = openStore();
  return { store, server: await serveWhole(store, { policy: 'lru' }) };
}

test('every operation has its command, and either its route or a reason in the OpenAPI document', async () => {
  const { server } = await start();
  const { openapi, info, paths, components } = (await server.api('/api/openapi.json')).body;
  const program = createProgram();
  const fieldsOf = (route) => route.requestBody?.content['application/json'].schema.properties ?? {};
  expect(OPERATIONS.length).toBeGreaterThan(70);
  for (const operation of OPERATIONS) {
    const { name, asks, examples } = operation;
    const declared = Object.entries(operation.arguments);
    const command = name
      .split(' ')
      .reduce((above, word) => above.commands.find((each) => each.name() === word), program);
    const flags = command?.options.map(({ long }) => long);
    expect(command !== undefined, name).toBe(examples.length > 0);
    if (asks) expect(flags, name).toEqual(expect.arrayContaining(['--yes', '--dry-run']));
    for (const [field, { usage, isOnHost }] of declared)
      if (/file>|dir>|source>|folder]|target]/.test(usage)) expect(isOnHost, `${name}: ${field}`).toBe(true);

    const route = paths[`/api/operations/${name.replace(' ', '/')}`]?.post;
    expect(info.description.includes(`- \`${name}\`: ${whyNoRoute(operation)}`), name).toBe(route === undefined);
    const offered = declared.flatMap(([field, { isOnHost }]) => (isOnHost ? [] : [field]));
    if (route) expect(Object.keys(fieldsOf(route)), name).toEqual([...offered, 'seen']);
  }

  expect(openapi).toBe('3.1.0');
  for (const [path, methods] of Object.entries(paths)) {
    for (const { summary, parameters, responses } of Object.values(methods)) {
      expect(summary, path).toMatch(/\w/);
      const inPath = parameters.flatMap((each) => (each.in === 'path' ? [`{${each.name}}`] : []));
      expect(inPath, path).toEqual(path.match(/{\w+}/g) ?? []);
      for (const { $ref } of Object.values(responses))
        expect(components.responses).toHaveProperty($ref.split('/').at(-1));
    }
  }
  // OpenAPI takes paths that differ only in the name of a parameter for the same.
  const shapes = Object.keys(paths).map((path) => path.replace(/{\w+}/g, '{}'));
  expect(new Set(shapes).size).toBe(shapes.length);
  expect(paths['/api/sign-in'].post.security).toEqual([]);
  expect(fieldsOf(paths['/api/operations/person/add'].post).password).toMatchObject({
    type: 'string',
    writeOnly: true,
  });
});

test('a declaration alone gives a command and a route, with dry run, --yes, seen and log', async () => {
  const { store, server } = await start();
  const printed = vi.spyOn(console, 'log').mockImplementation(() => {});
  const run = (words) =>
    createProgram().parseAsync(['--store', store.folder, 'disk', 'label', ...words.split(' ')], { from: 'user' });
  const call = (body) => server.api('/api/operations/disk/label', body);
  const label = () => store.catalog.setting('label');

  await expect(run('pc1')).rejects.toThrow('This relabels pc1. To go ahead, add --yes.');
  await run('pc1 --dry-run');
  expect(printed).toHaveBeenLastCalledWith('This relabels pc1.\nNothing was changed.');
  expect((await call({ name: 'pc1', dryRun: true })).body.report).toEqual([
    'This relabels pc1.',
    'Nothing was changed.',
  ]);
  // Without a question, a dry run ends at the first write.
  expect((await call({ name: 'pc1', dryRun: true, quiet: true })).body.report.at(-1)).toBe('Nothing was changed.');
  for (const body of [
    {},
    { name: 'pc1', logo: 'logo.png' },
    { name: 'pc1', dryRun: 'yes' },
    { name: 'pc1', widthBytes: -1 },
  ])
    expect((await call(body)).status, JSON.stringify(body)).toBe(400);
  expect((await call({ name: 'pc1', seen: { 'disk/pc1': 'earlier' } })).body.error).toContain('has gone');
  expect(label()).toBeUndefined();

  await run('pc1 --width 2K --yes');
  expect(label()).toEqual(['pc1', 2048]);
  expect((await call({ name: 'pc2', widthBytes: 7, pin: 'hush-hush' })).body).toEqual({ report: ['Labelled pc2.'] });
  expect(label()).toEqual(['pc2', 7]);
  const { changes } = await readChanges(store.folder);
  expect(changes.map(({ outcome, report }) => [outcome, report])).toEqual([
    ['failed', undefined],
    ['failed', [expect.stringContaining('has gone')]],
    ['done', ['Labelled pc1.']],
    ['done', ['Labelled pc2.']],
  ]);
  expect(changes[3].action).toBe('POST /api/operations/disk/label {"name":"pc2","widthBytes":7,"pin":"…"}');
});
