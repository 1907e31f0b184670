import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { dirname, join } from 'node:path';
import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { bootFilesOf, bytesOf } from '../../src/netboot/boot-files.js';
import { kernelArguments } from '../../src/netboot/ipxe.js';
import { importImage } from '../../src/store/operations/import-image.js';
import {
  BLOCK,
  expectBytes,
  fileWith,
  filled,
  KiB,
  MiB,
  openStore,
  readDisk,
  scratch,
  serveWhole,
  visit,
} from '../support/lab.js';
import { needPrograms } from '../support/needs.js';
import { cliError, cliOk, start, succeed } from '../support/programs.js';
import { seeded } from '../support/random.js';

const MAC = '52:54:00:12:34:56';
const KERNEL = seeded(1).bytes(300 * KiB + 5);
/** With many holes, so that its map does not fit in the inode. */
const INITRD = seeded(2).bytes(MiB + 1);
for (let at = 8 * KiB; at < MiB; at += 64 * KiB) INITRD.fill(0, at, at + 16 * KiB);
const SYSTEM = { 'etc/hostname': 'x', 'usr/sbin/nbd-client': 'x' };
const BOOT = {
  'vmlinuz-6.1.0-9-amd64': 'old',
  'initrd.img-6.1.0-9-amd64': 'old',
  'vmlinuz-6.1.0-10-amd64': KERNEL,
  'initrd.img-6.1.0-10-amd64': INITRD,
  'vmlinuz-7-without-initrd': 'new',
};
const inFolder = (folder, files) =>
  Object.fromEntries(Object.entries(files).map(([name, bytes]) => [`${folder}/${name}`, bytes]));

async function volumeWith(context, files, ...options) {
  needPrograms(context, 'mke2fs');
  const [tree, path] = [scratch(), join(scratch(), 'volume')];
  for (const [name, bytes] of Object.entries(files)) {
    mkdirSync(dirname(join(tree, name)), { recursive: true });
    writeFileSync(join(tree, name), bytes);
  }
  symlinkSync('nowhere', join(tree, 'vmlinuz-9'));
  await succeed('mke2fs', ['-q', '-t', 'ext4', '-b', '4096', ...options, '-d', tree, path, '8M']);
  return readFileSync(path);
}

async function found(disk) {
  const store = openStore();
  await importImage(store, 'base', fileWith(disk));
  const { layerId } = store.catalog.image('base');
  const files = await bootFilesOf(store, layerId, (id, use) => store.withStack(id, use));
  await store.withStack(layerId, async (layers) => {
    for (const [file, wanted] of [
      [files.kernel, KERNEL],
      [files.initrd, INITRD],
    ]) {
      const chunks = [];
      for await (const chunk of bytesOf(file, layers)) chunks.push(chunk);
      expectBytes(Buffer.concat(chunks), wanted);
    }
  });
  return files;
}

test.for([[[]], [['-b', '1024', '-O', '^64bit', '-g', '1024']], [['-O', '^extent,^64bit', '-b', '1024']]])(
  'the newest kernel is found in a file system made with %j',
  async ([options], context) => {
    const disk = await volumeWith(context, { ...SYSTEM, ...inFolder('boot', BOOT) }, ...options);
    expect(await found(disk)).toMatchObject({
      kernelName: 'vmlinuz-6.1.0-10-amd64',
      root: '/dev/nbd0',
      syntax: 'debian',
      lacksNbdClient: false,
    });
  },
);

test.for(['dos', 'gpt'])('so it is behind a %s partition table, with /boot apart', async (label, context) => {
  needPrograms(context, 'sfdisk');
  const boot = await volumeWith(context, { 'vmlinuz-6.9.fc40': KERNEL, 'initramfs-6.9.fc40.img': INITRD });
  const root = await volumeWith(context, { 'etc/hostname': 'x', 'usr/bin/dracut': 'x' });
  const path = fileWith(Buffer.concat([Buffer.alloc(MiB), boot, root, Buffer.alloc(MiB)]));
  const sfdisk = start('sfdisk', ['-q', path]);
  sfdisk.child.stdin.end(`label: ${label}\n2048,16384\n18432,16384\n`);
  expect((await sfdisk.ended).status).toBe(0);
  expect(await found(readFileSync(path))).toMatchObject({
    root: '/dev/nbd0p2',
    syntax: 'dracut',
    lacksNbdClient: true,
  });
});

test('a damaged file system gives a kernel or a clear error, and never hangs', async (context) => {
  const disk = await volumeWith(context, { ...SYSTEM, ...inFolder('boot', BOOT) }, '-O', '^has_journal', '-N', '32');
  const store = openStore();
  await importImage(store, 'base', fileWith(disk));
  const random = seeded(5);
  const used = [...disk.subarray(0, 48 * BLOCK).keys()].filter((at) => disk[at] !== 0 && disk[at] !== 255);
  const outcomes = new Set();
  for (let round = 0; round < 300; round++) {
    const bytes = Buffer.from(disk.subarray(0, 2 * MiB));
    for (let flips = 0; flips < 20; flips++)
      bytes[used[random.bytes(4).readUInt32LE() % used.length]] = random.bytes(1)[0];
    const layer = {
      record: { sizeBytes: bytes.length },
      map: { stateAt: () => 1, runLength: (_block, limit) => limit },
      read: (block, target, done) => done(bytes.copy(target, 0, block * BLOCK) && null),
    };
    const outcome = bootFilesOf(store, store.catalog.image('base').layerId, (_id, use) => use([layer]));
    outcomes.add(
      await outcome.then(
        () => 'found',
        ({ message }) => message.slice(0, 19),
      ),
    );
  }
  expect(outcomes).toEqual(new Set(['found', 'No kernel was found']));
});

async function startRoom(context, options) {
  const disk = await volumeWith(context, { ...SYSTEM, ...inFolder('boot', BOOT) });
  const store = openStore();
  await importImage(store, 'base', fileWith(disk));
  const gd = (...args) => cliOk(store.folder, ...args);
  await gd('machine', 'add', MAC, 'pc', '--image', 'base', '--volatile');
  const server = await serveWhole(store, options);
  const fetchFile = async (path) => Buffer.from(await (await fetch(`${server.bootUrl}${path}`)).arrayBuffer());
  const script = async (mac = MAC.replaceAll(':', '-')) => `${await fetchFile(`/machines/${mac}/script`)}`;
  /** Does what iPXE would. */
  const boot = async () => {
    const [, kernel, args, initrd] = /^kernel (\S+) (.*) \|\| goto again\ninitrd (\S+)/m.exec(await script());
    return {
      args,
      kernel: await fetchFile(kernel),
      initrd: await fetchFile(initrd),
      name: /nbdroot=[^/]+\/(\S+)/.exec(args)[1],
    };
  };
  return { store, server, disk, gd, script, boot };
}

test('each boot gets the kernel of its version and a fresh token, so a volatile machine starts clean', async (context) => {
  const { server, disk, boot } = await startRoom(context);
  expect(await (await fetch(`${server.bootUrl}/boot.ipxe`)).text()).toMatch(
    /^#!ipxe\nchain .*\/machines\/\$\{netX\/mac:hexhyp\}\/script\n$/,
  );
  const first = await boot();
  expect(first.args).toMatch(
    new RegExp(
      `^initrd=initrd ip=dhcp BOOTIF=01-52-54-00-12-34-56 systemd.hostname=pc root=/dev/nbd0 rw nbdroot=127.0.0.1:${server.address.port}/pc/\\w{32}$`,
    ),
  );
  expectBytes(first.kernel, KERNEL);
  expectBytes(first.initrd, INITRD);
  await visit(server, first.name, 0, filled(BLOCK, 1));
  const second = await boot();
  expect((await readDisk(server, first.name))[0], 'asking for a script ends no boot').toBe(1);
  expectBytes(await readDisk(server, second.name), disk);
});

test('a promotion between the kernel and the disk does not part them, and given files pass to later versions', async (context) => {
  const { store, server, disk, gd, boot } = await startRoom(context);
  const early = await boot();
  await gd(
    'image',
    'boot',
    'base',
    '--kernel',
    fileWith('given kernel'),
    '--initrd',
    fileWith(KERNEL),
    '--append',
    'quiet a="b c"',
  );
  await gd('image', 'publish', 'base', '--from', fileWith(filled(MiB, 2)), '--promote');
  expectBytes(await readDisk(server, early.name), disk);
  const late = await boot();
  expect(`${late.kernel}`).toBe('given kernel');
  expectBytes(late.initrd, KERNEL);
  expect(late.args).toMatch(/ quiet a="b c"$/);
  expectBytes(await readDisk(server, late.name), filled(MiB, 2));
  expect(await cliError(store.folder, 'image', 'boot', 'base', '--reset')).toContain(
    'No kernel was found in version 2 of image base: it has no ext2',
  );
  for (const words of ['a\nshell', `$${'{x}'}`, 'a || shell', 'a ; b', '#b', 'a\\'])
    expect(await cliError(store.folder, 'image', 'boot', 'base', '--append', words)).toContain('cannot hold');
});

test('a machine that is lent to a draft boots that, until it is published', async (context) => {
  const { gd, boot } = await startRoom(context);
  await gd('image', 'draft', 'base', '--machine', MAC);
  expect((await boot()).args).toMatch(/ systemd.hostname=pc .*\/base-draft\//);
  await gd('image', 'publish', 'base');
  expect((await boot()).name).toMatch(/^pc\//);
});

test('a machine that cannot boot is told why, as text, and the listener offers nothing else', async (context) => {
  const { store, server, gd, script } = await startRoom(context);
  expect(await script('52-54-00-00-00-09')).toContain(
    'echo glassdisk: This machine is not registered. On the server, run: glassdisk machine add 52:54:00:00:00:09',
  );
  expect(await script(encodeURIComponent(`x\nshell || $${'{a}'};`))).toMatch(/^#!ipxe\necho [\w .,:]+\n:again\n/);
  const headers = { host: `evil$${'{x}'} init=/bin/sh` };
  const response = await new Promise((resolve) =>
    get(`${server.bootUrl}/machines/${MAC}/script`, { headers }, resolve),
  );
  expect(await text(response)).toContain(' nbdroot=127.0.0.1:');

  await importImage(store, 'other', fileWith(filled(MiB, 1)));
  const kernelOf = (layerId) => `/machines/${MAC}/${layerId}/kernel`;
  const others = [store.catalog.image('other').layerId, store.catalog.user('pc').layerId].map(kernelOf);
  for (const path of ['/', '/api/stats', '/metrics', '/health', '/..%2fcatalog.db', ...others])
    expect((await fetch(`${server.bootUrl}${path}`)).status, path).toBe(404);
  await gd('user', 'set', 'pc', '--allow', '192.0.2.7');
  expect(await script()).toContain('may not be opened from 127.0.0.1');
  expect((await fetch(`${server.bootUrl}${kernelOf(store.catalog.image('base').layerId)}`)).status).toBe(409);
});

test("dracut's syntax has the name in the place of the port", () => {
  const target = { host: '192.0.2.1', port: 10_809, exportName: 'pc/t', mac: MAC, machineName: 'pc' };
  const files = { syntax: 'dracut', root: '/dev/nbd0', append: '' };
  expect(kernelArguments(files, target)).toMatch(/ root=nbd:192.0.2.1:pc\/t rw$/);
  expect(kernelArguments({ ...files, root: '/dev/nbd0p2' }, { ...target, host: '::1' })).toContain(
    'root=/dev/nbd0p2 netroot=nbd:[::1]:pc/t',
  );
  expect(() => kernelArguments(files, { ...target, port: 99 })).toThrow('port 10809 only');
});

test('a machine gets a legal host name, unless its image gives one', () => {
  const namesOf = (machineName, append = '') =>
    kernelArguments({ syntax: 'debian', root: '/dev/nbd0', append }, { host: '::1', mac: MAC, machineName }).match(
      /(?<=systemd.hostname=)\S*/g,
    );
  expect(namesOf('Lab_1-..-pc.example.')).toEqual(['Lab-1.pc.example']);
  expect(namesOf('a'.repeat(64))).toEqual(['a'.repeat(63)]);
  expect(namesOf('pc', 'quiet systemd.hostname=')).toEqual(['']);
});

test('dnsmasq accepts the configuration', async (context) => {
  needPrograms(context, 'dnsmasq');
  const configuration = await cliOk(scratch(), 'dnsmasq', '192.0.2.1:8080');
  expect(configuration).toContain('dhcp-range=192.0.2.1,proxy');
  expect(configuration).toContain('http://192.0.2.1:8080/boot.ipxe');
  await succeed('dnsmasq', ['--test', `--conf-file=${fileWith(configuration)}`]);
  expect(await cliError(scratch(), 'dnsmasq', '192.0.2.1\ndhcp-script=x')).toContain('is not the IPv4 address');
});
