// `npm run test:package [deb] [VERSION...]`: tries the Debian package in a fresh Debian 13, and then installs the last
// commit from git, and the packed work tree, under each Node. It takes minutes for each, where SQLite has to be compiled.
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { CHECKOUT, checkPackage } from './package-check.js';

const work = mkdtempSync(join(tmpdir(), 'glassdisk-package-'));
process.on('exit', () => rmSync(work, { recursive: true, force: true }));

function npm(cwd: string, args: string[], env = process.env): string {
  return execFileSync('npm', [...args, '--loglevel=error'], {
    cwd,
    env,
    encoding: 'utf8',
    stdio: ['ignore', 'pipe', 'inherit'],
  });
}

function install(name: string, source: string, env = process.env): string {
  const folder = join(work, name);
  mkdirSync(folder);
  writeFileSync(join(folder, 'package.json'), '{ "allowScripts": { "better-sqlite3": true } }');
  npm(folder, ['install', source], env);
  return folder;
}

const parts = process.argv.length > 2 ? process.argv.slice(2) : ['deb', '20', '22', '24'];
const versions = parts.filter((part) => part !== 'deb');
if (parts.includes('deb')) {
  const { status } = spawnSync('sh', [join(CHECKOUT, 'scripts', 'deb', 'test.sh')], { stdio: 'inherit' });
  if (status !== 0 || versions.length === 0) process.exit(status ?? 1);
}

const packed = npm(CHECKOUT, ['pack', '--pack-destination', work]).trim().split('\n').at(-1) as string;
const sources = { packed: join(work, packed), git: `git+${pathToFileURL(CHECKOUT)}` };

for (const version of versions) {
  const supplier = `node-${process.platform}-${process.arch}`;
  const node = realpathSync(
    join(install(`node-${version}`, `${supplier}@${version}`), 'node_modules', supplier, 'bin', 'node'),
  );
  // SQLite's binding is built against the headers that come with that Node.
  const env = {
    ...process.env,
    PATH: `${dirname(node)}:${process.env.PATH}`,
    npm_config_nodedir: dirname(dirname(node)),
    JOBS: 'max',
  };
  for (const [name, source] of Object.entries(sources)) {
    await checkPackage(install(`${name}-${version}`, source, env), node);
    console.log(`Node ${execFileSync(node, ['--version'], { encoding: 'utf8' }).trim()}, ${name}: passed.`);
  }
}
