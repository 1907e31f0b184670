// What a machine with Secure Boot is sent. The boot test has the real shim and GRUB.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { grubRefusalScript } from '../../../src/netboot/secure-boot/grub-scripts.js';
import { authoritiesOf } from '../../../src/netboot/secure-boot/signature.js';
import { importImage } from '../../../src/store/operations/import-image.js';
import { DISK } from '../../support/disk-images.js';
import { expectBytes, fileWith, KiB, openStore, readDisk, scratch, serveWhole } from '../../support/lab.js';
import { needPrograms } from '../../support/needs.js';
import { cli, cliError, cliOk, succeed } from '../../support/programs.js';
import { seeded } from '../../support/random.js';
import { grubOf } from './tftp-client.js';

const MAC = '52:54:00:12:34:56';
const INITRD = seeded(2).bytes(300 * KiB);

function der(tag, ...parts) {
  const contents = Buffer.concat(parts.map((part) => Buffer.from(part)));
  return Buffer.concat([Buffer.of(tag, 0x82, contents.length >> 8, contents.length), contents]);
}

/** An EFI program, with the frame of a signature from each authority. */
function programSignedBy(authorities, text = '') {
  const attribute = (type, value) => der(0x31, der(0x30, der(6, [0x55, 4, type]), der(12, value)));
  const entries = authorities.map((name) => {
    const signer = der(0x30, der(2, [1]), der(0x30, der(0x30, attribute(6, 'US'), attribute(3, name)), der(2, [7])));
    const signature = der(0x30, der(6, [1]), der(0xa0, der(0x30, der(2, [1]), der(0x31), der(0x31, signer))));
    const entry = Buffer.concat([Buffer.alloc(8), signature], Math.ceil(signature.length / 8) * 8 + 8);
    entry.writeUInt32LE(signature.length + 8);
    return entry;
  });
  const program = Buffer.concat([Buffer.alloc(1024), ...entries]);
  program.write('MZ');
  program.writeUInt32LE(64, 0x3c);
  program.write('PE', 64);
  program.writeUInt16LE(0x20b, 88);
  program.writeUInt32LE(16, 196);
  program.writeUInt32LE(1024, 232);
  program.writeUInt32LE(program.length - 1024, 236);
  program.write(text, 512);
  return program;
}

const KERNEL = programSignedBy(['Test CA']);
const authoritiesIn = (bytes) => authoritiesOf(async (at, length) => bytes.subarray(at, at + length), bytes.length);

test('the authorities of a program are read, and damage gives no error', async () => {
  const program = programSignedBy(['Old CA', 'New CA']);
  expect(await authoritiesIn(program)).toEqual(['Old CA', 'New CA']);
  for (const bytes of [programSignedBy([]), program.subarray(0, -9), Buffer.from('MZ'), INITRD])
    expect(await authoritiesIn(bytes)).toEqual([]);
  for (const [at, byte] of program.entries())
    for (const other of byte === 0 ? [] : [0, 0x80, 0xff])
      expect(await authoritiesIn(Buffer.from(program).fill(other, at, at + 1))).toBeInstanceOf(Array);
});

async function startRoom(options) {
  const store = openStore();
  await importImage(store, 'base', fileWith(DISK));
  const gd = (...args) => cliOk(store.folder, ...args);
  const shown = await gd('image', 'boot', 'base', '--kernel', fileWith(KERNEL), '--initrd', fileWith(INITRD));
  await gd('machine', 'add', MAC, 'pc', '--image', 'base', '--volatile');
  const server = await serveWhole(store, options);
  const grub = grubOf(server);
  return { store, server, gd, shown, ...grub, script: (mac = MAC) => grub.script(mac) };
}

test('GRUB gets the kernel, both initrds and a token, with its arguments as text', async () => {
  const { server, gd, shown, read, script } = await startRoom({ reconnect: { waitSeconds: 60 } });
  expect(shown).toMatch(/^secure boot +yes, with a shim that trusts Test CA$/m);
  await gd('image', 'boot', 'base', '--append', 'a=$b;halt c="d  e"');
  const text = await script();
  const wordsOf = (command) => RegExp(`if ${command} '(.*)'; then`).exec(text)[1].split("' '");
  const [kernel, ...args] = wordsOf('linux');
  const [initrd, daemon] = wordsOf('initrd');
  expect(args.slice(-2)).toEqual(['a=$b;halt', 'c=d  e']);
  expectBytes(await read(kernel), KERNEL);
  expectBytes(await read(initrd), INITRD);
  expectBytes(await read(daemon), Buffer.from(await (await fetch(`${server.bootUrl}/reconnect.img`)).arrayBuffer()));
  expectBytes(await readDisk(server, /'glassdisk\.export=(pc\/\w+)'/.exec(text)[1]), DISK);
});

test('a machine that cannot boot is told why, and gets no token and no other file', async () => {
  const { store, gd, read, script, scriptPath } = await startRoom();
  const expectRefusal = async (cause, mac) => {
    const text = await script(mac);
    expect(text).toMatch(/^echo 'glassdisk: [^\n]*'\n$/);
    expect(text).toContain(cause);
  };
  await expectRefusal('is not registered', '52:54:00:00:00:09');
  expect(grubRefusalScript("it's\nhalt $x")).toBe("echo 'glassdisk: it'\\''s?halt $x'\n");
  for (const path of ['/../catalog.db', '/boot.ipxe', `/machines/${MAC}/${store.catalog.user('pc').layerId}/kernel`])
    await expect(read(`/127.0.0.1${path}`)).rejects.toThrow('no such file');
  const guessed = (await scriptPath(MAC)).replace(/\w{32}/, '0'.repeat(32));
  await expect(read(guessed), 'a sender that gets no replies reserves no boot').rejects.toThrow('no such file');

  expect(await gd('image', 'boot', 'base', '--append', "it's")).toMatch(/^secure boot +no\. GRUB cannot pass/m);
  await expectRefusal('GRUB cannot pass');
  const unsigned = ['--kernel', fileWith(programSignedBy([])), '--initrd', fileWith(INITRD)];
  expect(await gd('image', 'boot', 'base', ...unsigned)).toMatch(/^secure boot +no\. The kernel is not signed/m);
  await gd('image', 'boot', 'base', '--san');
  await expectRefusal(`give glassdisk dnsmasq --ipxe ${MAC}`);
  await gd('user', 'set', 'pc', '--guarded');
  await expectRefusal(`cannot tell that 127.0.0.1 is ${MAC}`);
  await expect(read(`/127.0.0.1/machines/${MAC}/${store.catalog.image('base').layerId}/kernel`)).rejects.toThrow('log');
});

test('a server whose UDP port is taken still serves iPXE', async () => {
  const store = openStore();
  const first = await serveWhole(store);
  await first.stopAll();
  const boot = { host: '127.0.0.1', port: Number(new URL(first.bootUrl).port) };
  const squatter = createSocket('udp4').bind(boot.port, boot.host);
  onTestFinished(() => squatter.close());
  await once(squatter, 'listening');
  expect((await fetch(`${(await serveWhole(store, { boot })).bootUrl}/boot.ipxe`)).status).toBe(200);
});

test('dnsmasq --secure-boot fills a folder, and warns of a GRUB that does not follow a proxy', async (context) => {
  needPrograms(context, 'dnsmasq');
  const [ipxe, folder] = [scratch(), join(scratch(), 'tftp')];
  for (const name of ['undionly.kpxe', 'snponly.efi']) writeFileSync(join(ipxe, name), name);
  const argsWith = (grub, into = folder) => [
    ...[scratch(), 'dnsmasq', '192.0.2.1:8080', '--secure-boot', into, '--tftp-root', ipxe],
    ...['--shim', fileWith(KERNEL), '--grub', grub],
  ];
  const { stdout, stderr } = await cli(...argsWith(fileWith(KERNEL)), '--ipxe', '52-54-00-12-34-56');
  expect(stderr).toContain('set next-server to 192.0.2.1');
  expect(stdout).toContain(`tftp-root=${folder}\n`);
  expect(stdout).toContain(`dhcp-mac=set:unsigned,${MAC}\n`);
  expect(stdout).toMatch(/x86PC,"glassdisk",undionly.kpxe\n.*tag:!unsigned,X86-64_EFI,"glassdisk",shimx64.efi\n/s);
  await succeed('dnsmasq', ['--test', `--conf-file=${fileWith(stdout)}`]);

  const newer = programSignedBy(['Test CA'], 'proxy offer receive');
  expect(await cli(...argsWith(fileWith(newer)))).toMatchObject({ status: 0, stderr: '' });
  expect(readdirSync(folder)).toEqual(['grub', 'grubx64.efi', 'shimx64.efi', 'snponly.efi', 'undionly.kpxe']);
  expectBytes(readFileSync(join(folder, 'grubx64.efi')), newer);
  expect(statSync(join(folder, 'shimx64.efi')).mode & 0o777).toBe(0o644);
  expect(readFileSync(join(folder, 'grub/grub.cfg'), 'utf8')).toContain('(tftp,192.0.2.1:8080)/192.0.2.1/machines/');

  const foreign = scratch();
  mkdirSync(join(foreign, 'grub'));
  writeFileSync(join(foreign, 'grub/grub.cfg'), 'menuentry');
  for (const [args, cause] of [
    [argsWith(fileWith(newer), foreign), 'has other files in it'],
    [argsWith(fileWith(newer), ipxe), 'has other files in it'],
    [argsWith(fileWith(newer), 'tftp'), 'must be an absolute path'],
    [argsWith(fileWith(INITRD)), 'is not a signed EFI program'],
    [argsWith(join(ipxe, 'none')), 'Install grub-efi-amd64-signed'],
    [[...argsWith(fileWith(newer)), '--ipxe', `${MAC}\ndhcp-script=x`], 'MAC address'],
    [argsWith(ipxe), 'It is not a boot loader'],
    [[scratch(), 'dnsmasq', '192.0.2.1', '--grub', 'x'], 'need --secure-boot'],
  ])
    expect(await cliError(...args)).toContain(cause);
});
