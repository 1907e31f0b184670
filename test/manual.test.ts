// Checks the manual against the real commands, routes, metrics and parameters.
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { GENERATED_PAGES } from '../scripts/docs/pages.js';
import { POLICIES } from '../src/cache/policies/registry.js';
import { createProgram } from '../src/cli/program.js';
import { PLACEMENTS } from '../src/cluster/placements/registry.js';
import { SITE_PARAMETERS } from '../src/cluster/simulator/site.js';
import { STOPPED_STATS } from '../src/server/stats.js';
import { WORKLOAD } from '../src/trace/generate.js';
import { openStore, serveWhole } from './support/lab.js';

const read = (path) => readFileSync(path, 'utf8');
const leavesOf = (command, path = []) =>
  command.commands.length === 0
    ? [{ command, path }]
    : command.commands.flatMap((child) => leavesOf(child, [...path, child.name()]));

const PAGES = [
  'README.md',
  'traces/README.md',
  ...readdirSync('docs', { recursive: true })
    .filter((name) => name.endsWith('.md'))
    .map((name) => join('docs', name)),
];
const linksIn = (page) =>
  [...read(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].map(([link, path, anchor]) => ({
    link,
    target: path ? join(dirname(page), path) : page,
    anchor,
  }));

/** Parses a line with the real commands and options, without running it. */
function expectToParse(line) {
  const program = createProgram();
  for (const { command } of [{ command: program }, ...leavesOf(program)]) command.exitOverride();
  for (const group of program.commands) group.exitOverride();
  for (const { command } of leavesOf(program)) command.action(() => {});
  const words = line.replace(/ +[#>|].*/, '').match(/'[^']*'|\S+/g);
  const args = words.slice(1).map((word) => word.replaceAll("'", ''));
  // The file would be read.
  if (args.includes('--config')) args.splice(args.indexOf('--config'), 2);
  expect(() => program.parse(args, { from: 'user' }), line).not.toThrow();
}

test.for(Object.keys(GENERATED_PAGES))('%s is up to date', async (page) => {
  expect(read(page), 'Run: npm run docs').toBe(await GENERATED_PAGES[page]());
});

test('every page can be reached from the README', () => {
  const reached = new Set(['README.md']);
  for (const page of reached) for (const { target } of linksIn(page)) if (PAGES.includes(target)) reached.add(target);
  expect(reached).toEqual(new Set(PAGES));
});

test('the manual has every command, option and statistic, and no option that does not exist', () => {
  const manual = read('docs/reference/commands.md');
  const leaves = leavesOf(createProgram());
  for (const { path } of leaves) expect(manual).toContain(`glassdisk ${path.join(' ')}`);
  const options = leaves.flatMap(({ command }) => command.options.map(({ long }) => long));
  expect(new Set(manual.match(/--[a-z][a-z-]+/g))).toEqual(new Set(['--store', '--config', '--help', ...options]));
  for (const field of Object.keys(STOPPED_STATS)) expect(read('docs/lab/monitoring.md')).toContain(`\`${field}\``);
});

test('every command has an example that parses, and every list takes --json', () => {
  for (const { command, path } of leavesOf(createProgram())) {
    let help = '';
    command
      .configureOutput({
        writeOut: (text) => {
          help += text;
        },
      })
      .outputHelp();
    const examples = help.split('Example:')[1]?.trim().split('\n') ?? [];
    expect(examples[0], path.join(' ')).toContain(`glassdisk ${path.join(' ')}`);
    for (const example of examples) expectToParse(example.trim());
    if (/^list/.test(command.description())) expect(help).toContain('--json');
  }
});

test('every command in a code block of the manual parses, and every link leads somewhere', () => {
  const anchorsOf = (text) =>
    [...text.matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
      heading
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  for (const page of PAGES) {
    for (const [, kind, code] of read(page).matchAll(/```(sh|console)\n([^`]*)```/g)) {
      const command = kind === 'sh' ? /(?<=^ *)glassdisk .*/gm : /(?<=^\$ )glassdisk .*/gm;
      for (const [line] of code.replaceAll('\\\n', '').matchAll(command)) expectToParse(line);
    }
    for (const { link, target, anchor } of linksIn(page)) {
      expect(existsSync(target), `${page}: ${link}`).toBe(true);
      if (anchor) expect(anchorsOf(read(target)), `${page}: ${link}`).toContain(anchor.replace(/-1$/, ''));
    }
  }
});

test('the manual has every route and metric, and no route that does not exist', async () => {
  const routes = new Set();
  const listen = ({ fastify }) =>
    fastify.addHook('onRoute', ({ method, url }) => {
      if (method !== 'HEAD' && /^\/(api|health|metrics)/.test(url))
        routes.add(`${method} ${url.replace(/:(\w+)/g, '{$1}')}`);
    });
  subscribe('fastify.initialization', listen);
  const server = await serveWhole(openStore()).finally(() => unsubscribe('fastify.initialization', listen));
  expect(new Set(read('docs/reference/api.md').match(/(GET|POST) \/[\w/{}.-]+/g))).toEqual(routes);
  const metrics = await (await fetch(`${server.url}/metrics`)).text();
  for (const [, name] of metrics.matchAll(/^# TYPE (?:glassdisk_)?(\w+)/gm))
    expect(read('docs/lab/monitoring.md')).toContain(`\`${name}\``);
});

test.for([
  ['policy-parameters', POLICIES],
  ['placement-parameters', PLACEMENTS],
  ['simulation-parameters', [WORKLOAD, { name: 'campus', parameters: SITE_PARAMETERS }]],
])('docs/reference/%s.md has every choice, and every parameter with its default', ([page, choices]) => {
  const manual = read(`docs/reference/${page}.md`);
  for (const { name, parameters } of choices) {
    expect(manual).toContain(`\`${name}\``);
    for (const [key, parameter] of Object.entries(parameters))
      expect(manual).toContain(`| \`${key}\` | ${parameter.default} |`);
  }
});

test.for([
  ['policies', POLICIES],
  ['placements', PLACEMENTS],
])('docs/caches/%s.md explains every choice', ([page, choices]) => {
  for (const { name } of choices) expect(read(`docs/caches/${page}.md`)).toContain(`\`${name}\``);
});

test("the architecture page's tour matches the tree", () => {
  const page = read('docs/development/architecture.md');
  const foldersIn = (path) => readdirSync(path, { withFileTypes: true }).filter((entry) => entry.isDirectory());
  for (const { name } of foldersIn('src')) {
    const row = page.split('\n').find((line) => line.includes(`| \`src/${name}\` |`));
    expect(row, name).toBeDefined();
    const named = Array.from(row.matchAll(/`([\w-]+)\/`/g), ([, folder]) => folder);
    expect(named.sort()).toEqual(foldersIn(`src/${name}`).map((folder) => folder.name));
  }
  const files = page.match(/(?<=`)(?!src\/|test\/)[\w-]+\/[\w/-]+\.ts(?=`)/g);
  expect(files.filter((file) => !existsSync(join('src', file)))).toEqual([]);
});

test('every source and test that the manual names exists', () => {
  const named = PAGES.flatMap((page) => read(page).match(/(?<=`)(?:src|test|scripts)\/[\w./-]*(?=`)/g) ?? []);
  const table = read('docs/development/limits.md').split('| Promise | Tests |')[1].split('\n\n')[0];
  const tests = table
    .match(/(?<=`)\w+\/[\w/.-]*(?=`)/g)
    .map((name) => `test/${name}${name.endsWith('/') ? '' : '.test.ts'}`);
  expect([...named, ...tests].filter((path) => !existsSync(path))).toEqual([]);
});

test('every page that a message, a comment or a script names exists', () => {
  const files = ['src', 'test', 'scripts', 'native-free-bench'].flatMap((folder) =>
    readdirSync(folder, { recursive: true })
      .filter((name) => name.endsWith('.ts'))
      .map((name) => join(folder, name)),
  );
  const named = files.flatMap((file) => read(file).match(/\bdocs\/[\w/-]+\.md/g) ?? []);
  expect(named).toContain('docs/lab/troubleshooting.md');
  expect(named.filter((page) => !PAGES.includes(page))).toEqual([]);
});
