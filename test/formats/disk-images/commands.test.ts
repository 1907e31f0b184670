// What the user of an import sees, and what an import that is stopped leaves behind.
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { isAlive } from '../../../src/base/scratch-folder.js';
import { DISK, folderAfter, partitionedDisk } from '../../support/disk-images.js';
import { contentsOf, eventually, expectBytes, fileWith, filled, MiB, openStore, scratch } from '../../support/lab.js';
import { needPrograms } from '../../support/needs.js';
import { BIN, cli, cliError, cliOk, run, start } from '../../support/programs.js';

const XZ_START = Buffer.from('\xfd7zXZ\0', 'latin1');
const importArgs = (store, path) => [BIN, '--store', store.folder, 'image', 'import', 'base', path];
const leftovers = (store) => readdirSync(store.folder).filter((name) => name.startsWith('scratch'));

test('import and link warn of an unknown file, and link refuses one that is cut short unless it is --raw', async () => {
  const { folder } = openStore();
  for (const command of ['import', 'link']) {
    const { status, stderr } = await cli(folder, 'image', command, command, fileWith(filled(4096, 1)));
    expect(status).toBe(0);
    expect(stderr).toMatch(/^Warning: .*neither a partition table nor a known file system\.\n$/);
  }
  const cut = fileWith(DISK.subarray(0, MiB));
  expect(await cliError(folder, 'image', 'link', 'cut', cut)).toContain('is cut short');
  await cliOk(folder, 'image', 'link', 'cut', cut, '--raw');
});

test('--disk chooses among the disks of an archive', async (context) => {
  needPrograms(context, 'tar');
  const store = openStore();
  const other = partitionedDisk(6);
  const at = await folderAfter('tar -cf two.tar disk.raw other.raw', { 'other.raw': other });
  await cliOk(store.folder, 'image', 'import', 'base', at('two.tar'), '--disk', 'other.raw');
  expectBytes(await contentsOf(store, store.catalog.image('base').layerId), other);
});

test('a program that is missing is named, with its package', async () => {
  const store = openStore();
  for (const [bytes, wanted] of [
    [XZ_START, /takes xz, which is not installed.*xz-utils/],
    [Buffer.from("7z\xbc\xaf'\x1c", 'latin1'), /takes 7z, which is not installed.*7zip/],
  ]) {
    const { stderr } = await run(process.execPath, importArgs(store, fileWith(bytes)), { env: { PATH: scratch() } });
    expect(stderr).toMatch(wanted);
  }
});

test.for(['SIGTERM', 'SIGKILL'])('%s during an import leaves no image, no files and no process', async (signal) => {
  const store = openStore();
  const programs = scratch();
  const pidFile = join(programs, 'pid');
  // In place of xz, a program that unpacks without end.
  const endless = `#!/bin/sh\necho $$ > ${pidFile}.new; mv ${pidFile}.new ${pidFile}\nwhile :; do echo data; sleep 0.05; done\n`;
  writeFileSync(join(programs, 'xz'), endless, { mode: 0o755 });
  const env = { PATH: `${programs}:${process.env.PATH}` };
  const importing = start(process.execPath, importArgs(store, fileWith(XZ_START)), { env });
  await eventually(() => expect(existsSync(pidFile)).toBe(true));
  const { stderr } = await importing.kill(signal);
  if (signal === 'SIGTERM') expect(stderr).toContain('Stopped by SIGTERM. Nothing was changed.');
  await eventually(() => expect(leftovers(store)).toEqual([]));
  await eventually(() => expect(isAlive(Number(readFileSync(pidFile, 'utf8')))).toBe(false));
  expect(store.catalog.images()).toEqual([]);
});
