// The log of sign-ins: its filters, its bounds, and what leaves it.
import { appendFileSync, cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { DAY_MS } from '../../../src/base/times.js';
import { listSignIns } from '../../../src/people/sign-ins/listing.js';
import { SignInRecorder } from '../../../src/people/sign-ins/recorder.js';
import { tidySignIns } from '../../../src/people/sign-ins/retention.js';
import { removePerson } from '../../../src/store/catalog/people.js';
import { openStore, scratch, serveWhole } from '../../support/lab.js';
import { cliError, cliOk } from '../../support/programs.js';
import { stockPeople } from '../stock.js';

const MINUTE_MS = 60_000;
const MIDNIGHT_MS = Math.floor(Date.now() / DAY_MS - 2) * DAY_MS;

function start() {
  const store = openStore();
  stockPeople(store, ['ann', 'a.n'], { class: '7a' });
  stockPeople(store, ['bob'], { class: '7b' });
  const recorder = new SignInRecorder(store);
  onTestFinished(() => vi.useRealTimers());
  const record = (minutes, person, event = 'sign-in', machine = 'pc1') => {
    vi.setSystemTime(MIDNIGHT_MS + minutes * MINUTE_MS);
    recorder.record({ person, event, machine });
    vi.useRealTimers();
    return recorder.drain();
  };
  const brief = ({ time, person, count }) =>
    [(Date.parse(time) - MIDNIGHT_MS) / MINUTE_MS, person, count].join(' ').trim();
  const list = async (filter) => (await listSignIns(store, { last: 1000, ...filter })).map(brief);
  const files = (folder = store.folder) =>
    readdirSync(join(folder, 'sign-ins')).map((name) => join(folder, 'sign-ins', name));
  const stored = (folder) => files(folder).reduce((all, path) => all + readFileSync(path, 'latin1'), '');
  return { store, record, list, files, stored, gd: (...words) => cliOk(store.folder, ...words) };
}

const at = (minutes) => new Date(MIDNIGHT_MS + minutes * MINUTE_MS).toISOString();

test('entries are found by person, class, machine, kind and time, and a run is whole across midnight', async () => {
  const { store, record, list } = start();
  await record(-60, 'a.n');
  for (const minutes of [-30, -8, -1]) await record(minutes, 'ann', 'wrong-passwords');
  await record(1, 'bob', 'sign-in', 'pc2');
  await record(5, 'ann', 'wrong-passwords');
  expect(await list()).toEqual(['-60 a.n', '-30 ann 1', '-8 ann 3', '1 bob']);
  expect(await list({ last: 1 })).toEqual(['-8 ann 3']);
  expect(await list({ people: ['a.n', 'bob'] })).toEqual(['-60 a.n', '1 bob']);
  expect(await list({ inClass: '7a', event: 'sign-in' })).toEqual(['-60 a.n']);
  expect(await list({ machine: 'pc2' })).toEqual(['1 bob']);
  for (const machine of ['pc.', '(', 'pc1\t', 'é😀']) expect(await list({ machine })).toEqual([]);
  expect(await list({ since: at(-30), until: at(-8) })).toEqual(['-30 ann 1', '-8 ann 1']);

  const refused = (...words) => cliError(store.folder, 'sign-ins', ...words);
  expect(await refused('--since', '2027-02-30')).toContain('is not a date');
  expect(await refused('--since', '2027-02-02', '--until', '2027-02-01')).toContain('ends before it begins');
  expect(await refused('nobody')).toContain('There is no person named "nobody"');
  const { api } = await serveWhole(store, { policy: 'lru' });
  expect((await api('/api/operations/sign-ins', { people: ['ann'], last: 1 })).body).toMatchObject([
    { time: at(-8), lastTime: at(5), count: 3, what: expect.stringMatching(/^3 wrong passwords, until \d\d:\d\d$/) },
  ]);
  expect((await api('/api/operations/sign-ins', { last: 5001 })).body.error).toContain('5000 entries at most');
});

test('a flood takes a bounded share of each hour, says so, and hides nobody else', async () => {
  const { store, record, list, stored } = start();
  const changes = vi.spyOn(store.catalog, 'write');
  await Promise.all(Array.from({ length: 3000 }, (_, at) => record(0, at % 2 ? 'ann' : `x${at}`, 'wrong-passwords')));
  await record(1, 'bob', 'wrong-passwords');
  await record(2, 'ann');
  await record(60, 'ann', 'wrong-passwords');
  expect((await list()).sort()).toEqual(['0', '0  30', '0 ann', '0 ann 30', '1 bob 1', '2 ann', '60 ann 1']);
  expect(await list({ event: 'too-many' })).toHaveLength(2);
  expect([stored().split('\n').length, changes.mock.calls]).toEqual([66, []]);
});

test('entries are kept for 90 days, or as long as is set', async () => {
  const { store, record, list, files, gd } = start();
  for (const days of [-90, -87, -20, 0]) await record(days * 24 * 60, 'ann');
  expect([(await list()).length, files().length]).toEqual([3, 4]);
  await tidySignIns(store);
  expect(files()).toHaveLength(3);
  expect(await cliError(store.folder, 'person', 'keep-sign-ins', '10')).toContain('over 10 days old');
  await gd('person', 'keep-sign-ins', '10', '--yes');
  expect([await list(), files().length]).toEqual([['0 ann'], 1]);
  await gd('person', 'keep-sign-ins', '0', '--yes');
  await record(1, 'ann');
  expect(files()).toEqual([]);
});

test("a deleted person's entries go, also after an interruption, and never pass to the next of their name", async () => {
  const { store, record, list, stored, gd } = start();
  for (const [minutes, person] of ['ann', 'ann', 'bob', 'a.n', 'ann'].entries()) await record(minutes - 3, person);
  await record(2, 'stranger', 'wrong-passwords');
  const backup = join(scratch(), 'backup');
  await gd('backup', backup);
  expect(readdirSync(backup)).not.toContain('sign-ins');
  // As if the backup had been served.
  cpSync(join(store.folder, 'sign-ins'), join(backup, 'sign-ins'), { recursive: true });
  await gd('person', 'delete', 'ann', '--yes');
  expect([await list(), stored()]).toEqual([['-1 bob', '0 a.n', '2  1'], expect.not.stringContaining('ann')]);

  // The command was killed after its commit.
  removePerson(store.catalog, 'bob');
  await gd('person', 'erase', 'bob', '--yes');
  expect(stored() + stored(backup)).not.toContain('bob');
  removePerson(store.catalog, 'a.n');
  stockPeople(store, ['a.n']);
  await record(3, 'a.n');
  expect(await list()).toEqual(['2  1', '3 a.n']);
  await tidySignIns(store);
  expect(stored().match(/a\.n/g)).toHaveLength(1);
});

test('a torn line costs only itself, and a newer format is not passed over in silence', async () => {
  const { store, record, list, files, stored } = start();
  await record(0, 'ann');
  appendFileSync(files()[0], `bob\t2027${'\0'.repeat(8192)}`);
  await tidySignIns(store);
  await record(1, 'ann');
  await tidySignIns(store);
  expect([await list(), stored().includes('bob')]).toEqual([['0 ann', '1 ann'], false]);
  writeFileSync(files()[0].replace('.v1.', '.v2.'), '');
  await expect(list()).rejects.toThrow('comes from a newer glassdisk');
});
