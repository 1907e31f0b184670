// Updates without a visit: a good one reaches everyone, and one that breaks the boot reaches nobody.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { hash } from 'node:crypto';
import { readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { play } from '../../native-free-bench/cold/slow-lab.js';
import { glassdisk } from '../../native-free-bench/processes.js';
import { loadScript, type MachineScript } from '../../src/replay/script.js';
import type { Stats } from '../../src/server/stats.js';
import { TraceReader } from '../../src/trace/reader.js';
import { Guest } from './guest.js';
import { Lab, MACS, scratchFolder, USUAL_PORTS } from './lab.js';
import { expectRun, Mirror } from './mirror.js';
import { USER_NETWORK } from './room.js';

const ROOM = Array.from({ length: 30 }, (_, index) => `room-pc${index}`);
const ROUNDS = 5;
const INSTALLED = `Package: site\nStatus: install ok installed\nVersion: 1\nArchitecture: all\nMaintainer: none
Conffiles:\n /etc/site.conf ${hash('md5', 'first\n')}\nDescription: a test\n`;
const CONFIGURATION = { 'DEBIAN/conffiles': '/etc/site.conf\n', 'etc/site.conf': 'second\n' };
/** As a large upgrade does, this moves most of what a boot reads to other blocks. */
const REWRITE = `#!/bin/sh -e
tar -C /usr -cf /run/all.tar bin sbin lib/systemd lib/x86_64-linux-gnu
tar -C /usr -xf /run/all.tar
`;
const BREAK = "#!/bin/sh\necho 'none /srv no-such-type defaults' >> /etc/fstab\n";

interface Room {
  readonly what: string;
  readonly version: string;
  readonly boot: MachineScript;
  readonly isUntaught?: boolean;
}

export async function testUnattended(build: string): Promise<void> {
  const mirror = await new Mirror().listen();
  const lab = Lab.withImage(imageOn(mirror, build));
  const update = (status: number, wanted: RegExp): Promise<void> =>
    expectRun(lab, ['image', 'update', 'debian'], status, wanted);
  const versions = (): string => glassdisk(lab.store, 'image', 'versions', 'debian');
  const script = join(scratchFolder(), 'office.sh');
  writeFileSync(script, 'cp /site /office\n');
  lab.show('group', 'create', 'office', '--image', 'debian');
  lab.show('group', 'script', 'office', '--set', script);
  lab.show('machine', 'add', MACS.pc1, 'pc1', '--image', 'debian', '--volatile');
  for (const name of ROOM) glassdisk(lab.store, 'disk', 'create', name, '--image', 'debian', '--volatile');
  lab.show('image', 'schedule', 'debian', '--first', 'pc1', '--wait', '1s');

  const oldBoot = await recorded(lab, async () => (await new Guest(USER_NETWORK, MACS.pc1).logIn('pc1')).destroy());
  const model = readFileSync(join(lab.store, 'model'));

  mirror.offer({ name: 'needed', version: 1 });
  mirror.offer({
    name: 'site',
    version: 2,
    depends: 'needed',
    files: { ...CONFIGURATION, 'DEBIAN/postinst': REWRITE },
  });
  const newBoot = await recorded(lab, async () => {
    await update(0, /Published version 2 of image debian, version 2 of group office/);
    assert.match(versions(), /^1 \(current\)/m);
    const guest = await new Guest(USER_NETWORK, MACS.pc1).logIn('pc1, which goes first');
    await guest.expectOutput('cat /site /needed /etc/site.conf', /^version 2 version 1 changed here$/);
    await guest.expectOutput('ls /var/cache/apt/archives /var/lib/apt/lists | grep -cE "deb$|Packages"', /^0$/);
    for (let tries = 0; !/^2 \(current\)/m.test(versions()); tries++, await sleep(1000)) assert(tries < 60);
    await guest.destroy();
  });
  assert.match(glassdisk(lab.store, 'group', 'list'), /office .* 2, on debian v2/);
  await compareRooms(lab, model, [
    { what: 'The last room on the old version', version: '1', boot: oldBoot },
    { what: 'The first room on the new version', version: '2', boot: newBoot },
    { what: "The same without the trial boot's reads", version: '2', boot: newBoot, isUntaught: true },
  ]);

  await update(0, /nothing to upgrade/);
  const before = versions();
  mirror.offer({ name: 'site', version: 3, files: { ...CONFIGURATION, 'DEBIAN/postinst': BREAK } });
  await update(1, /Setting up site \(3\).*trial boot failed: it went into emergency mode/s);
  assert.equal(versions(), before);
  assert.match(glassdisk(lab.store, 'image', 'updates', 'debian', '--log'), /failed\..*srv\.mount/s);
  lab.show('check');
}

/** A folder with a copy of the image, which has version 1 of the package `site` and takes its updates from the mirror. */
function imageOn(mirror: Mirror, build: string): string {
  const cwd = scratchFolder();
  const debugfs = (input: string): unknown =>
    execFileSync('debugfs', ['-w', '-f', '-', 'debian.raw'], { cwd, input, stdio: 'pipe' });
  const put = (folder: string, name: string, text: string): void => {
    writeFileSync(join(cwd, name), text);
    debugfs(`cd ${folder}\nrm ${name}\nwrite ${name} ${name}\n`);
  };
  execFileSync('cp', ['--sparse=always', join(build, 'debian.raw'), cwd]);
  debugfs('dump /var/lib/dpkg/status status\n');
  put('/var/lib/dpkg', 'status', `${readFileSync(join(cwd, 'status'))}\n${INSTALLED}`);
  put('/var/lib/dpkg/info', 'site.list', '/etc/site.conf\n');
  put('/etc', 'site.conf', 'changed here\n');
  put('/etc/apt', 'sources.list', `${mirror.source}\n`);
  return cwd;
}

/** Serves while `boot` runs, and returns the reads of its machine. */
async function recorded(lab: Lab, boot: () => Promise<void>): Promise<MachineScript> {
  const traces = join(lab.store, 'traces');
  rmSync(traces, { recursive: true, force: true });
  const server = await lab.serve([...USUAL_PORTS, '--record']);
  await boot();
  await server.stop();
  return (await loadScript(new TraceReader(traces), ({ op }) => op === 'read'))[0];
}

/** The rooms take turns. Each has a server that has just warmed its cache by `model`, and nothing in the page cache. */
async function compareRooms(lab: Lab, model: Buffer, rooms: readonly Room[]): Promise<void> {
  const gd = (...args: string[]): string => glassdisk(lab.store, ...args);
  const inStore = (...names: string[]): string => join(lab.store, ...names);
  const trials = readdirSync(lab.store).filter((name) => name.startsWith('trial-'));
  const results = rooms.map((): string[] => []);
  for (let round = 0; round < ROUNDS; round++) {
    for (const [index, { version, boot, isUntaught }] of rooms.entries()) {
      gd('image', 'try', 'debian', version, ...ROOM);
      gd('disk', 'reset', ...ROOM, '--yes');
      writeFileSync(inStore('model'), model);
      for (const name of readdirSync(inStore('layers')))
        execFileSync('dd', [`if=${inStore('layers', name)}`, 'iflag=nocache', 'count=0', 'status=none']);
      const hidden = isUntaught ? trials : [];
      for (const name of hidden) renameSync(inStore(name), inStore(`${name}.hidden`));
      const server = await lab.serve(['--listen', '127.0.0.1:10809']);
      gd('image', 'warm', 'debian', version);
      const seconds = await play(Array(ROOM.length).fill(boot), 'nbd://127.0.0.1:10809/room-pc0');
      const { storeBlocks, warmedBlocks } = await lab.get<Stats>('stats');
      results[index].push(
        `${seconds.toFixed(2)} s and ${((storeBlocks - warmedBlocks) / 256).toFixed(1)} MiB from the store`,
      );
      await server.stop();
      for (const name of hidden) renameSync(inStore(`${name}.hidden`), inStore(name));
    }
  }
  for (const [index, { what }] of rooms.entries()) console.log(`${what}: ${results[index].join('; ')}`);
}
