// Installs and builds whatever is missing or stale. Plain JavaScript, because it runs before any tool is installed.
import { spawnSync } from 'node:child_process';
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';

const modified = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

function npm(...args) {
  const { status } = spawnSync('npm', args, { stdio: 'inherit' });
  if (status !== 0) process.exit(status ?? 1);
}

const sources = readdirSync('src', { recursive: true }).map((name) => join('src', name));

if (
  modified('node_modules/typescript') === 0 ||
  modified('node_modules/.package-lock.json') < modified('package-lock.json')
) {
  console.error('Installing dependencies. This takes a few minutes where SQLite has to be compiled.');
  npm('ci', '--include=dev', '--loglevel=warn');
} else if (sources.some((path) => modified(path) > modified('dist/cli/bin.cjs'))) {
  npm('run', 'build');
}
