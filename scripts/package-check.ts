// Uses an installed package as its users would: the command, the worker, the dashboard and the library.
import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { copyFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { NbdClient } from '../src/nbd/client/client.js';

export const CHECKOUT: string = fileURLToPath(new URL('..', import.meta.url));

const PROGRAM = `import { type PolicyDefinition, registerPolicy, simulate, startServer } from 'glassdisk';
const policy: PolicyDefinition = {
  name: 'idle', summary: '', parameters: {}, create: () => ({ hit() {}, miss() {}, adopt() {}, removed() {} }),
};
registerPolicy(policy);
const server = await startServer({ store: 'store', listen: '127.0.0.1:0', admin: '127.0.0.1:0', cache: '1M', policy: 'idle' });
const name: string | null = server.stats().policy;
await server.stop();
const { results } = await simulate({ trace: 'trace.csv', policies: ['idle', 'lru', './mine.mjs'], cacheBlocks: [4] });
console.log(name, results.map(({ hits }) => hits).join());
`;

/** `folder` has the package in its node_modules. */
export async function checkPackage(folder: string, node: string): Promise<void> {
  const bin = join(folder, 'node_modules', 'glassdisk', 'dist', 'cli', 'bin.cjs');
  const run = (...args: string[]): string => execFileSync(node, args, { cwd: folder, encoding: 'utf8' });
  const glassdisk = (line: string): string => run(bin, '--store', 'store', ...line.split(' '));
  const disk = randomBytes(2 ** 20);
  writeFileSync(join(folder, 'disk.raw'), disk);
  copyFileSync(join(CHECKOUT, 'test', 'support', 'example-policy.js'), join(folder, 'mine.mjs'));
  glassdisk('image import base disk.raw');
  glassdisk('user create pc --image base');

  const flags = '--listen 127.0.0.1:0 --admin 127.0.0.1:0 --cache 8M --policy cpcs:batchSeconds=1 --shadow ./mine.mjs';
  const server = spawn(node, [bin, '--store', 'store', 'serve', ...flags.split(' ')], {
    cwd: folder,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const exited = once(server, 'exit');
  try {
    let address = '';
    for await (const line of createInterface(server.stdout)) {
      address = /^Listening on (\S+)/.exec(line)?.[1] ?? '';
      if (address) break;
    }
    const client = await NbdClient.connect(`nbd://${address}/pc`);
    for (let round = 0; ; round++) {
      assert.ok(disk.equals(await client.read(0, disk.length)));
      const { policyStats, shadows } = JSON.parse(glassdisk('stats --json'));
      if (policyStats.minedBatches > 0 && shadows.policies[0].hits > 0) break;
      assert.ok(round < 100, 'The miner or the shadow never reported.');
      await sleep(200);
    }
    await client.close();
    const page = glassdisk('dashboard').trim();
    const html = await (await fetch(page)).text();
    for (const [, path] of html.matchAll(/(?:src|href)="([^"]+)"/g))
      assert.equal((await fetch(new URL(path, page))).status, 200, path);
    const scripts = new Set([new URL('dashboard/main.js', page).href]);
    for (const script of scripts) {
      const response = await fetch(script);
      assert.equal(response.status, 200, script);
      for (const [, path] of (await response.text()).matchAll(/\bfrom ['"]([^'"]+\.js)['"]/g))
        scripts.add(new URL(path, script).href);
    }
    assert.ok(scripts.has(new URL('preact/hooks.js', page).href));
  } finally {
    server.kill();
    await exited;
  }

  writeFileSync(
    join(folder, 'trace.csv'),
    `time,client,session,op,layer,offset,length\n${'0,a,a,read,system/s,0,4096\n'.repeat(3)}`,
  );
  writeFileSync(join(folder, 'program.mts'), PROGRAM);
  const types = [
    '--typeRoots',
    join(CHECKOUT, 'node_modules', '@types'),
    '--types',
    'node',
    '--lib',
    'es2022',
    '--skipDefaultLibCheck',
  ];
  const tsc = join(CHECKOUT, 'node_modules', 'typescript', 'bin', 'tsc');
  run(tsc, '--strict', '--module', 'nodenext', '--target', 'es2022', ...types, 'program.mts');
  assert.equal(run('program.mjs'), 'idle 0,2,2\n');
}
