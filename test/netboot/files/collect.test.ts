import { execFileSync } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { collect } from '../../../src/netboot/files/collect.js';
import { portableNamer } from '../../../src/netboot/files/portable-names.js';
import { stockHome, stockPeople } from '../../people/stock.js';
import { debugfs, extFile } from '../../support/disks.js';
import { BLOCK, filled, openStore, scratch, serveWhole } from '../../support/lab.js';
import { needPrograms } from '../../support/needs.js';
import { cli, cliError, cliOk } from '../../support/programs.js';

const filesIn = (folder) => readdirSync(folder, { recursive: true }).sort();

async function addPupil(context, store, name, files, ...commands) {
  stockPeople(store, [name], { class: '7a' });
  const path = extFile(context, files, [], '1M');
  if (commands.length > 0) debugfs(context, path, ...commands);
  const bytes = readFileSync(path);
  return { person: name, disk: await stockHome(store, name, bytes), bytes };
}

test('a folder is collected by login, and those who had nothing or cannot be read are named', async (context) => {
  const store = openStore();
  await addPupil(context, store, 'ann', { 'Maths/a/sums': '1+1', 'Maths/out': { link: '/etc/passwd' }, diary: 'x' });
  await addPupil(context, store, 'ben', { other: 'x' });
  await addPupil(context, store, 'cy', { Maths: { link: '/etc' } });
  await addPupil(context, store, 'dee', { other: 'x' }, 'mkdir Maths');
  stockPeople(store, ['new'], { class: '7a' });
  const out = scratch();
  const { ino } = statSync(out);
  expect(await cliOk(store.folder, 'person', 'collect', 'Maths', out, '--in-class', '7a')).toBe(
    'Collected "Maths" from 1 of 5. Files: 1. Data: 3 B.\nHad nothing: ben, cy, dee, new.\n' +
      'ann: Left out symbolic links and special files: /Maths/out.\n',
  );
  expect([filesIn(out), readFileSync(join(out, 'ann/a/sums'), 'utf8')]).toEqual([
    ['ann', 'ann/a', 'ann/a/sums'],
    '1+1',
  ]);
  expect(statSync(out).ino).toBe(ino);
  expect(await cliError(store.folder, 'person', 'collect', 'Maths', out, 'ann')).toContain(
    'exists, and is left as it is',
  );
  expect(await cliError(store.folder, 'person', 'collect', 'Maths', join(out, 'a/b'), 'ann')).toContain(
    'no such folder',
  );

  stockPeople(store, ['wiped']);
  await stockHome(store, 'wiped', filled(BLOCK, 'junk'));
  const single = join(scratch(), 'single');
  const { status, stdout } = await cli(store.folder, 'person', 'collect', '/home/ann/diary', single, 'wiped', 'ann');
  expect([status, stdout, filesIn(single)]).toEqual([
    1,
    expect.stringContaining('Could not be read: wiped.'),
    ['ann', 'ann/diary'],
  ]);
});

test('all homes are read as they were once their machines had synced', async (context) => {
  const store = openStore();
  const sources = [];
  for (const name of ['ann', 'ben']) sources.push(await addPupil(context, store, name, { essay: 'first go' }));
  for (const { disk } of sources)
    store.catalog.run(`UPDATE users SET access = '{"addresses":[],"identities":[]}' WHERE name = ?`, disk);
  const server = await serveWhole(store, { policy: 'lru' });
  const client = await server.connect('home.ben');
  const save = (text) => client.write(sources[1].bytes.indexOf('first go'), Buffer.from(text));
  vi.spyOn(store.server, 'order').mockImplementation(async () => {
    await save('in time ');
    return { ann: { outcome: 'sent' }, ben: { outcome: 'done' } };
  });
  const open = store.openUserLayer.bind(store);
  vi.spyOn(store, 'openUserLayer').mockImplementation((...given) => save('too late').then(() => open(...given)));
  const out = scratch();
  const { people } = await collect(store, sources, 'essay', out);
  expect(readFileSync(join(out, 'ben/essay'), 'utf8')).toBe('in time ');
  expect(people.map(({ remarks }) => remarks)).toEqual([[expect.stringContaining('did not answer')], []]);
});

test("a zip has only names that are safe on Windows, and a pupil's huge file is left out", async (context) => {
  needPrograms(context, 'unzip');
  const store = openStore();
  const names = ['..\\..\\evil.bat', 'C:x', '.. ', 'nul.txt', 'Essay.txt', 'essay.txt', 'Übung 1.odt'];
  const files = Object.fromEntries([...names, 'sparse'].map((name) => [`w/${name}`, name]));
  const sources = [await addPupil(context, store, 'con', files, 'set_inode_field w/sparse size 0x100000000')];
  const folder = scratch();
  const zip = join(folder, '7a.zip');
  expect((await collect(store, sources, 'w', zip)).people).toMatchObject([{ state: 'partly', files: names.length }]);
  mkdirSync(join(folder, 'out'));
  execFileSync('unzip', ['-q', zip, '-d', join(folder, 'out')], { env: { ...process.env, LC_ALL: 'C.UTF-8' } });
  const safe = ['.._', '.._.._evil.bat', 'C_x', 'Essay.txt', '_nul.txt', 'essay (2).txt', 'Übung 1.odt'];
  expect(filesIn(folder)).toEqual([
    '7a.zip',
    'out',
    'out/Who had what.txt',
    'out/_con',
    ...safe.map((name) => `out/_con/${name}`),
  ]);
  expect(readFileSync(join(folder, 'out/_con/essay (2).txt'), 'utf8')).toBe('essay.txt');
  expect(readFileSync(join(folder, 'out/Who had what.txt'), 'utf8')).toContain(
    '/w/sparse: with it, the files would have over 1 MiB',
  );

  vi.spyOn(store.space, 'take').mockReturnValue(new Error());
  await expect(collect(store, sources, 'w', join(folder, 'more.zip'), { isInStore: true })).rejects.toThrow('is full');
  expect(readdirSync(folder)).toEqual(['7a.zip', 'out']);
});

test('names that become alike stay apart, and within the length that a name may have', () => {
  const names = [
    'a:b',
    'a?b',
    'A_b (2)',
    '..',
    '.',
    'é',
    'e\u0301',
    'COM1 .x',
    `${'ü'.repeat(120)}.txt`,
    `${'ü'.repeat(121)}.txt`,
  ];
  const long = 'ü'.repeat(100);
  expect(names.map(portableNamer())).toEqual([
    'a_b',
    'a_b (2)',
    'A_b (2) (2)',
    '._',
    '_',
    'é',
    'é (2)',
    '_COM1 .x',
    `${long}.txt`,
    `${long} (2).txt`,
  ]);
});
