// How the daemon gets to a machine: the second initrd, the boot script, and the images that go without.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { cpioOf } from '../../../src/netboot/reconnect/cpio.js';
import { reconnectInitrd } from '../../../src/netboot/reconnect/initrd.js';
import { importImage } from '../../../src/store/operations/import-image.js';
import { extFile, kernels, SYSTEM } from '../../support/disks.js';
import { fileWith, openStore, scratch, serveWhole } from '../../support/lab.js';
import { needPrograms } from '../../support/needs.js';
import { cli, cliError, cliOk, serveProcess, succeed } from '../../support/programs.js';

const MAC = '52-54-00-12-34-56';
/** The start of an ELF file for that processor. */
const elf = (processor) => Buffer.from(`\x7fELF${'\0'.repeat(14)}${String.fromCharCode(processor)}\0`, 'latin1');
const PERL = { 'usr/bin/perl': elf(62) };

async function storeWith(context, files, release = '6.1.0-18-amd64') {
  const store = openStore();
  await importImage(store, 'base', extFile(context, { ...SYSTEM, ...files, ...kernels('boot', release) }));
  await cliOk(store.folder, 'machine', 'add', MAC, 'pc', '--image', 'base');
  return store;
}

const scriptAt = async (url) => (await fetch(`${url}/machines/${MAC}/script`)).text();

test('bsdtar reads an archive with names and contents of every alignment', async (context) => {
  needPrograms(context, 'bsdtar');
  const files = [0, 1, 2, 3, 4].map((n) => ({ path: `top/f${'x'.repeat(n)}`, contents: Buffer.alloc(n, n) }));
  const folder = scratch();
  await succeed('bsdtar', ['-C', folder, '-xf', fileWith(cpioOf([{ path: 'top' }, ...files]))]);
  for (const { path, contents } of files) expect(readFileSync(join(folder, path))).toEqual(contents);
});

test("the initrd has the daemon and both tools' hooks, and no folder that could replace a link", async (context) => {
  needPrograms(context, 'bsdtar', 'perl');
  const initrd = await reconnectInitrd();
  expect([...initrd.subarray(0, 4)]).toEqual([0, 0, 0, 0]);
  const archive = fileWith(gunzipSync(initrd.subarray(4)));
  const names = (await succeed('bsdtar', ['-tf', archive])).trim().split('\n');
  expect(names.filter((name) => !name.startsWith('glassdisk/'))).toEqual([
    'glassdisk',
    'lib/dracut/hooks/pre-pivot/50-glassdisk.sh',
    'var/lib/dracut/hooks/pre-pivot/50-glassdisk.sh',
    'conf/conf.d/glassdisk',
  ]);
  const cwd = scratch();
  await succeed('bsdtar', ['-xf', archive], { cwd });
  for (const name of ['install.pl', 'main.pl', 'ask'])
    await succeed('perl', ['-Iglassdisk', '-c', `glassdisk/${name}`], { cwd });
  for (const name of [...names.filter((each) => each.endsWith('.sh')), 'conf/conf.d/glassdisk'])
    await succeed('sh', ['-n', name], { cwd });
});

test('by default a script names the second initrd, and tells the daemon of the same disk', async (context) => {
  const store = await storeWith(context, PERL);
  expect(await cliOk(store.folder, 'image', 'boot', 'base', '--append', 'glassdisk.wait=5')).toMatch(
    /^reconnect +yes$/m,
  );
  const server = await serveWhole(store);
  const script = await scriptAt(server.bootUrl);
  const [, port, name] = /nbdroot=127\.0\.0\.1:(\d+)\/(\S+) glassdisk\.wait=5 \|\|/.exec(script);
  expect(script).toContain(
    `/kernel initrd=initrd initrd=reconnect.img glassdisk.listener=${new URL(server.bootUrl).host} glassdisk.export=${name} glassdisk.port=${port} glassdisk.wait=3600 ip=dhcp `,
  );
  expect(script).toContain('/initrd || goto again\ninitrd /reconnect.img || goto again\nboot ||');
  const served = await (await fetch(`${server.bootUrl}/reconnect.img`)).arrayBuffer();
  expect(Buffer.from(served).equals(await reconnectInitrd())).toBe(true);
  await server.stopAll();

  const without = await serveWhole(store, { reconnect: { waitSeconds: 0 } });
  expect(await scriptAt(without.bootUrl)).not.toMatch(/reconnect|glassdisk\.export/);
});

test.for([
  ['the image has no Perl', {}],
  ["the image's Perl is not for x86-64 or 64-bit Arm", { 'usr/bin/perl': elf(3) }],
  ['the kernel is not Linux 5.7 or later', PERL, '5.4.0-100-generic'],
  ['--append has glassdisk.wait=0', PERL, '5.10.0-1-amd64', 'glassdisk.wait=0'],
  ['--append names an NBD disk of its own', PERL, '5.10.0-1-amd64', 'nbdroot=192.0.2.9:10809/other'],
])('a machine boots without the daemon, and image boot says so, when %s', async (row, context) => {
  const [reason, files, release, append = 'quiet'] = row;
  const store = await storeWith(context, files, release);
  expect(await cliOk(store.folder, 'image', 'boot', 'base', '--append', append)).toContain(`no, since ${reason}.`);
  const server = await serveWhole(store);
  expect(await scriptAt(server.bootUrl)).toMatch(/\/kernel initrd=initrd ip=dhcp .*\ninitrd \S+\/initrd .*\nboot/);
  expect(store.lines).toContain(`Machines boot version 1 of image base, but they cannot reconnect: ${reason}.`);
});

test('the daemon is sent with a given kernel, whose release is not known', async (context) => {
  const store = await storeWith(context, PERL);
  const files = ['--kernel', fileWith('kernel'), '--initrd', fileWith('initrd')];
  expect(JSON.parse(await cliOk(store.folder, 'image', 'boot', 'base', '--json', ...files))).toMatchObject({
    reconnects: null,
    reconnectReason: 'if the kernel is Linux 5.7 or later',
  });
  expect(await scriptAt((await serveWhole(store)).bootUrl)).toContain('initrd /reconnect.img');
});

test("serve's options reach the script, from flags and from the configuration file", async (context) => {
  const store = await storeWith(context, PERL);
  const config = fileWith('failover: [192.0.2.2, "[2001:db8::2]:99"]\n', 'glassdisk.yaml');
  const flags = ['--boot', '127.0.0.1:0', '--reconnect-wait', '90', '--config', config];
  const { output } = await serveProcess(store.folder, ...flags);
  expect(await scriptAt(/boot from (\S+)\/boot.ipxe/.exec(output.stdout)[1])).toContain(
    ' glassdisk.wait=90 glassdisk.failover=192.0.2.2:10809,[2001:db8::2]:99 ',
  );
});

test('serve refuses failover addresses that a machine could not use', async () => {
  const check = [scratch(), 'serve', '--check', '--boot', ':10811'];
  for (const text of ['standby.example', '192.0.2.2 init=/bin/sh', '192.0.2', '192.0.2.2:0', 'fe80::1%eth0', ''])
    expect((await cli(...check, '--failover', text)).stderr, text).toContain('Write it as an IP address');
  expect((await cli(...check, '--failover', '0.0.0.0')).stderr).toContain('at which machines reach');
  const one = ['--failover', '192.0.2.2'];
  expect(await cliError(...check, ...Array(9).fill(one).flat())).toContain('at most 8 times');
  expect(await cliError(...check, ...one, '--reconnect-wait', '0')).toContain('no effect');
  expect(await cliError(scratch(), 'serve', '--check', ...one)).toContain('need --boot');
});
