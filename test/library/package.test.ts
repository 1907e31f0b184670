import { mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { CHECKOUT, checkPackage } from '../../scripts/package-check.js';
import { scratch } from '../support/lab.js';
import { needPrograms } from '../support/needs.js';
import { succeed } from '../support/programs.js';

test('what npm packs works outside the checkout, with its declared dependencies alone', async (context) => {
  needPrograms(context, 'npm', 'tar');
  const folder = scratch();
  const modules = join(folder, 'node_modules');
  mkdirSync(join(modules, 'glassdisk'), { recursive: true });
  const [{ filename, files }] = JSON.parse(
    await succeed('npm', ['pack', '--json', '--ignore-scripts', '--pack-destination', folder]),
  );
  expect(files.map(({ path }) => path).filter((path) => /^(src|test|traces)\//.test(path))).toEqual([]);
  await succeed('tar', ['-xzf', join(folder, filename), '--strip-components=1', '-C', join(modules, 'glassdisk')]);
  for (const name of Object.keys(JSON.parse(readFileSync('package.json', 'utf8')).dependencies)) {
    mkdirSync(dirname(join(modules, name)), { recursive: true });
    symlinkSync(join(CHECKOUT, 'node_modules', name), join(modules, name));
  }
  await checkPackage(folder, process.execPath);
});
