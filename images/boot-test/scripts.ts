// Groups that scripts define, under both kinds of initrd, through an update of their image.
import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { hash } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer, type RequestListener } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { BIN, glassdisk } from '../../native-free-bench/processes.js';
import { Guest } from './guest.js';
import { Lab, MACS, scratchFolder } from './lab.js';
import { USER_NETWORK } from './room.js';

const CONTROL = 'Package: greeting\nVersion: 1\nArchitecture: all\nMaintainer: none\nDescription: a test\n';

export async function testScripts(build: string): Promise<void> {
  const lab = Lab.withImage(build);
  const folder = scratchFolder();
  const server = await lab.serve();
  const mirror = createServer(serveOnePackage(folder)).listen(0, '127.0.0.1').unref();
  await once(mirror, 'listening');
  const office = fileOf(
    folder,
    `
    echo 'deb [trusted=yes] http://10.0.2.2:${(mirror.address() as AddressInfo).port} ./' > /etc/apt/sources.list
    apt-get update
    apt-get install -y greeting
    # What a script leaves running must not keep the disk from being unmounted.
    sleep 1000 > /var/tmp/open &
  `,
  );
  await expectRun(lab, ['create', 'office', '--image', 'debian', '--script', office], 0, /Setting up greeting/);
  lab.show('machine', 'add', MACS.pc1, 'pc1', '--group', 'office', '--volatile');
  lab.expectCleanDisk('pc1');

  lab.show('group', 'create', 'broken', '--image', 'debian');
  lab.show('group', 'script', 'broken', '--set', fileOf(folder, '#!/bin/bash\nno-such-command\necho went on\n'));
  lab.show('image', 'publish', 'debian', '--from', join(build, 'dracut', 'tools.raw'), '--promote');
  await expectRun(lab, ['rebuild'], 1, /broken was not rebuilt.*status 127.*Published version 2 of group office/s);
  assert.match(glassdisk(lab.store, 'group', 'list'), /broken .* 1, on debian v1.*office .* 2, on debian v2/s);
  lab.show('disk', 'reset', 'pc1', '--yes');
  lab.expectCleanDisk('pc1');

  const guest = await new Guest(USER_NETWORK, MACS.pc1).logIn('pc1 on the rebuilt group');
  await guest.expectOutput('cat /greeting; hello', /^installed Hello, world!$/);
  await guest.destroy();
  await server.stop();
  lab.show('check');
}

function fileOf(folder: string, text: string): string {
  const path = join(folder, 'script');
  writeFileSync(path, text);
  return path;
}

/** An apt repository with the package `greeting`. */
function serveOnePackage(folder: string): RequestListener {
  const tree = join(folder, 'tree');
  mkdirSync(join(tree, 'DEBIAN'), { recursive: true });
  writeFileSync(join(tree, 'DEBIAN', 'control'), CONTROL);
  writeFileSync(join(tree, 'greeting'), 'installed\n');
  execFileSync('dpkg-deb', ['--build', tree]);
  const deb = readFileSync(`${tree}.deb`);
  const index = `${CONTROL}Filename: greeting.deb\nSize: ${deb.length}\nSHA256: ${hash('sha256', deb)}\n`;
  return ({ url = '' }, response) => {
    const body = url.endsWith('/Packages') ? index : url.endsWith('.deb') ? deb : undefined;
    response.statusCode = body ? 200 : 404;
    response.end(body);
  };
}

/** Runs a `group` command without blocking this process, which serves the packages. */
async function expectRun(lab: Lab, args: readonly string[], status: number, wanted: RegExp): Promise<void> {
  const startMs = Date.now();
  const child = spawn(process.execPath, [BIN, '--store', lab.store, 'group', ...args, '--no-kvm', '--timeout', '15m']);
  const end = (): boolean => child.kill();
  process.on('exit', end);
  let output = '';
  for (const stream of [child.stdout, child.stderr]) {
    stream.pipe(process.stdout);
    stream.on('data', (text: Buffer) => {
      output += text;
    });
  }
  assert.deepEqual(await once(child, 'close'), [status, null]);
  process.off('exit', end);
  assert.match(output, wanted);
  console.log(`group ${args[0]} took ${Math.round((Date.now() - startMs) / 1000)} s`);
}
