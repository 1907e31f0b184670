// Groups that scripts define, under both kinds of initrd, through an update of their image.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { glassdisk } from '../../native-free-bench/processes.js';
import { Guest } from './guest.js';
import { Lab, MACS, scratchFolder } from './lab.js';
import { expectRun, Mirror } from './mirror.js';
import { USER_NETWORK } from './room.js';

export async function testScripts(build: string): Promise<void> {
  const lab = Lab.withImage(build);
  const folder = scratchFolder();
  const server = await lab.serve();
  const mirror = await new Mirror().listen();
  mirror.offer({ name: 'greeting', version: 1 });
  const office = fileOf(
    folder,
    `
    echo '${mirror.source}' > /etc/apt/sources.list
    apt-get update
    apt-get install -y greeting
    # What a script leaves running must not keep the disk from being unmounted.
    sleep 1000 > /var/tmp/open &
  `,
  );
  await expectRun(
    lab,
    ['group', 'create', 'office', '--image', 'debian', '--script', office],
    0,
    /Setting up greeting/,
  );
  lab.show('machine', 'add', MACS.pc1, 'pc1', '--group', 'office', '--volatile');
  lab.expectCleanDisk('pc1');

  lab.show('group', 'create', 'broken', '--image', 'debian');
  lab.show('group', 'script', 'broken', '--set', fileOf(folder, '#!/bin/bash\nno-such-command\necho went on\n'));
  lab.show('image', 'publish', 'debian', '--from', join(build, 'dracut', 'tools.raw'), '--promote');
  await expectRun(
    lab,
    ['group', 'rebuild'],
    1,
    /broken was not rebuilt.*status 127.*Published version 2 of group office/s,
  );
  assert.match(glassdisk(lab.store, 'group', 'list'), /broken .* 1, on debian v1.*office .* 2, on debian v2/s);
  lab.show('disk', 'reset', 'pc1', '--yes');
  lab.expectCleanDisk('pc1');

  const guest = await new Guest(USER_NETWORK, MACS.pc1).logIn('pc1 on the rebuilt group');
  await guest.expectOutput('cat /greeting; hello', /^version 1 Hello, world!$/);
  await guest.destroy();
  await server.stop();
  lab.show('check');
}

function fileOf(folder: string, text: string): string {
  const path = join(folder, 'script');
  writeFileSync(path, text);
  return path;
}
