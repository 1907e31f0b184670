// Hand-outs, from the command to the home. The machine's own program delivers them, into a folder of the host.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { backUp } from '../../../src/backup/back-up.js';
import { checkStore } from '../../../src/backup/recovery/check.js';
import { storeHandOut } from '../../../src/netboot/files/hand-out.js';
import { addDelivery, deliveriesTo } from '../../../src/store/catalog/deliveries.js';
import { PASSWORD, stockHome, stockPeople, stockTeacher } from '../../people/stock.js';
import { treeOf } from '../../support/disks.js';
import { flipBit } from '../../support/files.js';
import { BLOCK, eventually, filled, MiB, openStore, scratch } from '../../support/lab.js';
import { needPrograms } from '../../support/needs.js';
import { cli, cliError } from '../../support/programs.js';
import { startClassroom } from './classroom.js';
import { ADDRESSES, guestOf } from './guest.js';

const handOutLayers = ({ catalog }) => catalog.layers('ready').filter(({ owner }) => owner.startsWith('hand-out'));
const contentsOf = (home) =>
  Object.fromEntries(
    readdirSync(home, { recursive: true, withFileTypes: true })
      .filter((entry) => !entry.isDirectory())
      .map((entry) => [join(entry.parentPath, entry.name), entry.isFile()])
      .map(([path, isFile]) => [
        path.slice(home.length + 1),
        isFile ? readFileSync(path, 'utf8') : { link: readlinkSync(path) },
      ]),
  );

async function startLesson(context, files = {}) {
  needPrograms(context, 'perl', 'tar');
  const room = await startClassroom(context, { addresses: ADDRESSES, signIn: true }, { policy: 'lru' }, 1);
  stockPeople(room.store, ['ann', 'ben'], { class: '7a' });
  await stockHome(room.store, 'ann', filled(BLOCK, 1));
  const script = await room.pc1.signIn('ann', PASSWORD);
  await room.pc1.boot(script);
  const home = treeOf(files);
  /** `programs` stand in for the system's. */
  const deliver = async (programs) => {
    const child = guestOf(script, { sync: '#!/bin/sh', ...programs }, { HOME: home }).start('deliver.pl');
    return (await Promise.all([text(child.stderr), once(child, 'exit')]))[0];
  };
  const listed = async (...more) => JSON.parse(await room.gd('person', 'hand-outs', '--json', ...more));
  return { ...room, home, deliver, listed, script, guest: guestOf(script) };
}

test('a hand-out replaces nothing and follows no link, and its files go once everybody has them', async (context) => {
  const outside = treeOf({ kept: 'kept' });
  const long = `${'ü'.repeat(125)}.odt`;
  const theirs = {
    ...{
      'Maths/sheet.odt': 'my work',
      'Maths/sheet (2).odt': 'more work',
      'Maths/same': 'same',
      [`Maths/${long}`]: 'mine',
    },
    ...{ 'Maths/data': { link: outside }, 'Maths/kept': { link: join(outside, 'kept') }, 'Maths/sub': 'a file' },
  };
  const { gd, store, home, deliver, listed } = await startLesson(context, {
    ...theirs,
    '.glassdisk-incoming': { link: outside },
  });
  const names = ['sheet.odt', 'same', long, 'data/table', 'kept', 'sub/file', '-rf $(x)\n\\n'];
  const sent = treeOf(Object.fromEntries(names.map((name) => [`Maths/${name}`, name])));
  expect(await gd('person', 'hand-out', join(sent, 'Maths'), '--in-class', '7a')).toContain('"Maths" to ann, ben.');
  expect(await deliver()).toBe('');
  const after = {
    ...theirs,
    ...{ 'Maths/sheet (3).odt': 'sheet.odt', [`Maths/${'ü'.repeat(123)} (2).odt`]: long, 'Maths/kept (2)': 'kept' },
    ...{ 'Maths/data (2)/table': 'data/table', 'Maths/sub (2)/file': 'sub/file', [`Maths/${names[6]}`]: names[6] },
  };
  expect([contentsOf(home), contentsOf(outside), readdirSync(home)]).toEqual([after, { kept: 'kept' }, ['Maths']]);
  const [{ id, ...first }] = await listed();
  expect(first).toMatchObject({ name: 'Maths', delivered: ['ann'], waiting: [{ person: 'ben', failure: null }] });

  await gd('person', 'hand-out', join(sent, 'Maths'), 'ann');
  await deliver();
  expect([contentsOf(home), handOutLayers(store)]).toEqual([after, [expect.objectContaining({ id })]]);
  expect(await gd('person', 'withdraw', '--hand-out', id, '--all')).toContain('Withdrew it from ben.');
  expect(await cliError(store.folder, 'person', 'withdraw', '--hand-out', id, 'ann')).toContain('None of those');
  expect(handOutLayers(store)).toEqual([]);
});

test('an agent that connects after a hand-out is told of it', async (context) => {
  const { gd, home, script } = await startLesson(context);
  await gd('person', 'hand-out', join(treeOf({ sheet: 'question' }), 'sheet'), 'ann');
  guestOf(script, { 'order-deliver': '#!/bin/sh\ntouch ~/told' }, { HOME: home }).start('agent.pl');
  await eventually(() => expect(readdirSync(home)).toEqual(['told']));
});

test('a delivery that fails or is cut off is reported, and arrives once in the end', async (context) => {
  const { gd, home, deliver, listed, store } = await startLesson(context);
  await gd('person', 'hand-out', join(treeOf({ sheet: 'question' }), 'sheet'), 'ann', '--into', 'a b/ü%41');
  const [{ id }] = await listed();
  const failure = async () => (await listed())[0].waiting[0].failure;
  await deliver({ stat: '#!/bin/sh\necho 1 4096' });
  expect(await gd('person', 'hand-outs')).toContain(`ann has not got ${id}: The home is full.`);
  const data = store.filesOf(store.catalog.layer(id)).pathOf('data');
  flipBit(data, 600);
  await deliver();
  expect([await failure(), readdirSync(home)]).toEqual([expect.stringContaining('failed its checksum'), []]);
  flipBit(data, 600);

  await deliver({ sync: '#!/bin/sh\nkill -9 $PPID' });
  expect(readdirSync(home)).toEqual(['.glassdisk-incoming']);
  await deliver({ sync: '#!/bin/sh\n[ ! -e "a b" ] || kill -9 $PPID' });
  expect([await failure(), contentsOf(home)]).toEqual([expect.any(String), { 'a b/ü%41/sheet': 'question' }]);
  writeFileSync(join(home, 'a b/ü%41/sheet'), 'answer');
  await deliver();
  expect([(await listed())[0].delivered, contentsOf(home)]).toEqual([['ann'], { 'a b/ü%41/sheet': 'answer' }]);
  expect(readdirSync(home)).toEqual(['a b']);
});

test('a machine gets nothing that is for another person or disk, and that goes with them', async (context) => {
  const { gd, store, guest, listed } = await startLesson(context);
  const file = join(treeOf({ sheet: 'question' }), 'sheet');
  await gd('person', 'hand-out', file, 'ben');
  const backup = join(scratch(), 'backup');
  await backUp(store, backup);
  await gd('disk', 'create', 'other', '--blank', '1M');
  const paper = await storeHandOut(store, file, { roomBytes: MiB }, (sent) =>
    addDelivery(store.catalog, sent, { person: 'ann', disk: 'other' }),
  );
  for (const { id } of [...(await listed()), paper])
    for (const path of [id, `${id}/done`])
      expect((await guest.ask(`/hand-outs/${path}`)).stderr).toBe('No such hand-out is waiting for you.\n');
  expect(await guest.ask('/hand-outs')).toMatchObject({ status: 0, stdout: '' });
  expect((await checkStore(store)).problems).toEqual([]);
  const inBackup = () => handOutLayers(openStore(backup, { mode: 'read' }));
  const [layer] = inBackup();

  await gd('disk', 'rename', 'other', 'renamed');
  expect(deliveriesTo(store.catalog, { person: 'ann', disk: 'renamed' })).toMatchObject([paper]);
  await gd('disk', 'delete', 'renamed', '--yes');
  await gd('person', 'erase', 'ben', '--yes');
  expect([handOutLayers(store), inBackup(), existsSync(join(backup, 'layers', `${layer.id}.data`))]).toEqual([
    [],
    [],
    false,
  ]);
});

test('existing homes are brought in by login, once, and what does not fit is named', async (context) => {
  const { gd, store, home, deliver, listed } = await startLesson(context);
  stockPeople(store, ['big']);
  const files = { '.config/a': 'a', link: { link: '/home/ann/.config/a' }, key: 'secret', run: '#!/bin/sh' };
  const homes = treeOf({
    ...Object.fromEntries(Object.entries(files).map(([name, value]) => [`Ann/${name}`, value])),
    'gone/x': '',
  });
  execFileSync(
    'sh',
    ['-c', 'chmod 400 key; chmod 4755 run; truncate -s 1G sparse; touch -d 2020-01-01Z run "$(printf "\\351")"'],
    { cwd: join(homes, 'Ann') },
  );
  mkdirSync(join(homes, 'big'));
  writeFileSync(join(homes, 'big/film'), filled(65 * MiB, 1));
  expect(await cli(store.folder, 'person', 'hand-out', homes, '--homes', '--all')).toMatchObject({
    status: 1,
    stdout: expect.stringMatching(
      /stored: 1\..*without a folder: ben\..*those people: "gone"\..*big: it has over 64 MiB/s,
    ),
  });
  expect([await listed(), await listed('--homes')]).toMatchObject([[], [{ waiting: [{ person: 'ann' }] }]]);
  await deliver();
  const [key, run, sparse] = ['key', 'run', 'sparse'].map((name) => statSync(join(home, name)));
  expect([key.mode, run.mode, run.mtime, sparse.size, sparse.blocks]).toEqual([
    0o100600,
    0o100755,
    new Date('2020-01-01'),
    2 ** 30,
    0,
  ]);
  for (const name of ['sparse', '\xe9']) rmSync(Buffer.from(join(home, name), 'latin1'));
  expect(contentsOf(home)).toEqual(files);
  expect(await gd('person', 'hand-out', homes, '--homes', '--in-class', '7a')).toMatch(
    /stored: 0\..*have been sent theirs: ann/s,
  );
  expect(await gd('person', 'hand-out', homes, '--homes', 'ann')).toContain('stored: 1.');

  for (const [cause, ...given] of [
    ['it does not exist', join(homes, 'missing')],
    ['the store is in it', store.folder],
    ['not a file or a folder', '/dev/null'],
    ['".." cannot be the name', homes, '--into', 'a/../..'],
    ['No folder in', home, '--homes'],
  ])
    expect(await cliError(store.folder, 'person', 'hand-out', ...given, '--all')).toContain(cause);
});

test('a teacher uploads to, and collects from, their own pupils only', async (context) => {
  const { store, server, home, deliver } = await startLesson(context);
  stockPeople(store, ['other'], { class: '9c' });
  stockTeacher(store, 'jones', ['7a']);
  const { token } = (await server.api('/api/sign-in', { name: 'jones', password: PASSWORD })).body;
  const headers = { authorization: `Bearer ${token}`, 'content-type': 'application/json' };
  const post = async (route, body) =>
    (await fetch(`${server.url}/api/${route}`, { method: 'POST', headers, body })).text();
  for (const [query, cause] of Object.entries({
    'name=a&inClass=9c': 'not one of your classes',
    'name=a&people=other': 'not one of your pupils',
    'name=a&inClass=7a&homes=true': 'querystring',
    'name=../a&inClass=7a': 'cannot be the name',
    'name=a&inClass=7a&into=..': 'cannot be the name',
  }))
    expect(await post(`hand-outs?${query}`, 'x')).toContain(cause);
  expect(await post('collections', '{"path":"/","people":["other"]}')).toContain('not one of your pupils');
  const large = request(`${server.url}/api/hand-outs?name=a&inClass=7a`, {
    method: 'POST',
    headers: { ...headers, 'content-length': 201 * MiB },
  });
  large.flushHeaders();
  expect((await once(large, 'response'))[0].statusCode).toBe(413);
  large.destroy();

  await post('hand-outs?name=--%C3%BC%5Cn.json&people=ann', '{ no JSON');
  await post('hand-outs?name=empty&inClass=7a', '');
  await deliver();
  expect(contentsOf(home)).toEqual({ '--ü\\n.json': '{ no JSON', empty: '' });
});
