// Holds the manual to the real commands, and the sources to their layering.
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { POLICIES } from '../src/cache/policies/registry.js';
import { createProgram } from '../src/cli/program.js';
import { STOPPED_STATS } from '../src/server/stats.js';

const read = (path) => readFileSync(path, 'utf8');
const leavesOf = (command, path = []) =>
  command.commands.length === 0
    ? [{ command, path }]
    : command.commands.flatMap((child) => leavesOf(child, [...path, child.name()]));

test('the manual has every command, option and statistic, and no option that does not exist', () => {
  const manual = read('docs/commands.md');
  const leaves = leavesOf(createProgram());
  for (const { path } of leaves) expect(manual).toContain(`glassdisk ${path.join(' ')}`);
  const options = leaves.flatMap(({ command }) => command.options.map(({ long }) => long));
  expect(new Set(manual.match(/--[a-z][a-z-]+/g))).toEqual(new Set(['--store', '--help', ...options]));
  for (const field of Object.keys(STOPPED_STATS)) expect(manual).toContain(`\`${field}\``);
});

test('the manual has every policy, and every parameter with its default', () => {
  const manual = read('docs/policies.md');
  for (const { name, parameters } of POLICIES) {
    expect(manual).toContain(`\`${name}\``);
    for (const [key, parameter] of Object.entries(parameters))
      expect(manual).toContain(`| \`${key}\` | ${parameter.default} |`);
  }
});

test('imports point one way', () => {
  const level = { nbd: 1, vdisk: 2, mining: 2, cache: 3, trace: 4, server: 5, admin: 6, cli: 7 };
  const folderOf = (path) => path.split('/')[0];
  const backward = readdirSync('src', { recursive: true })
    .filter((file) => file.endsWith('.ts'))
    .flatMap((file) =>
      [...read(join('src', file)).matchAll(/from '(\.[^']+)'/g)].map(([, target]) => [
        file,
        join(dirname(file), target),
      ]),
    )
    .filter(([from, to]) => folderOf(from) !== folderOf(to) && level[folderOf(to)] >= (level[folderOf(from)] ?? 0));
  expect(backward).toEqual([]);
});
