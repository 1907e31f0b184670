// A server rehearses a write and has a thread repeat it, so whatever is not recorded is lost.
import { readdirSync, readlinkSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import { orNothing } from '../../../src/base/errors.js';
import { startLab } from '../../support/lab.js';

test("a server's write lasts however it is made, and one inside a read is refused", async () => {
  const { catalog } = (await startLab()).store;
  const sql = (text) => catalog.sql(text);
  const returning = 'INSERT INTO notes VALUES (?) RETURNING word';
  await catalog.write(() => sql('CREATE TABLE notes (word TEXT UNIQUE)').run());
  expect(await catalog.write(() => sql(returning).get('get'))).toEqual({ word: 'get' });
  expect(await catalog.write(() => sql(returning).pluck().all('all'))).toEqual(['all']);
  await catalog.write(() => {
    sql(returning).run('run');
    const reused = {};
    for (const word of ['first', 'second'])
      sql('INSERT INTO notes VALUES (:word)').run(Object.assign(reused, { word }));
    expect(() => sql("INSERT OR FAIL INTO notes VALUES ('half'), ('get')").run()).toThrow('UNIQUE');
    expect(sql("SELECT 1 FROM notes WHERE word = 'half'").get()).toBeUndefined();
    expect(() => catalog.reading(() => ['undone', 'get'].map((word) => sql(returning).get(word)))).toThrow('UNIQUE');
  });
  await expect(catalog.read(() => sql(returning).get('read'))).rejects.toThrow('only inside catalog.write');
  const words = await catalog.read(() => sql('SELECT word FROM notes ORDER BY rowid').pluck().all());
  expect(words).toEqual(['get', 'all', 'run', 'first', 'second']);

  const { commits } = catalog.serverAccess;
  await catalog.write(() => sql("DELETE FROM notes WHERE word = 'none' RETURNING word").all());
  expect(await catalog.read(() => catalog.problems())).toEqual([]);
  expect(catalog.serverAccess.commits).toBe(commits);
});

async function labWithNotes() {
  const { catalog } = (await startLab()).store;
  await catalog.write(() => catalog.sql('CREATE TABLE notes (word TEXT UNIQUE)').run());
  const add = (...words) =>
    catalog.write(() =>
      words.map((word) => catalog.sql('INSERT INTO notes VALUES (?) RETURNING rowid').pluck().get(word)),
    );
  const words = () => catalog.read(() => catalog.sql('SELECT word FROM notes ORDER BY rowid').pluck().all());
  return { access: catalog.serverAccess, add, words };
}

const outcomesOf = async (writes) =>
  (await Promise.allSettled(writes)).map(({ value, reason }) => value ?? reason.code);

test('writes that wait share one commit, and each sees those before it and fails by itself', async () => {
  const { access, add, words } = await labWithNotes();
  const { commits } = access;
  const outcomes = await outcomesOf([add('a'), add('undone', 'a'), add('b')]);
  expect(outcomes).toEqual([[1], 'SQLITE_CONSTRAINT_UNIQUE', [2]]);
  expect(await words()).toEqual(['a', 'b']);
  expect(access.commits).toBe(commits + 1);
});

test.for([
  ['SQLITE_FULL', 'only the write that needs the room', [[1], 'SQLITE_FULL', [2]], ['a', 'b']],
  ['SQLITE_IOERR', 'all of them, since none may be made twice', Array(3).fill('SQLITE_IOERR'), []],
])('a shared commit that ends in %s fails %s', async ([code, , outcomes, kept]) => {
  const { access, add, words } = await labWithNotes();
  const inWorker = access.inWorker.bind(access);
  vi.spyOn(access, 'inWorker').mockImplementation((task) =>
    JSON.stringify(task).includes('large') ? Promise.reject(Object.assign(new Error(code), { code })) : inWorker(task),
  );
  expect(await outcomesOf([add('a'), add('large'), add('b')])).toEqual(outcomes);
  expect(await words()).toEqual(kept);
});

test('servers of one process commit side by side, and one that stops leaves its catalog closed', async () => {
  const [first, second] = [await startLab(), await startLab()];
  const save = ({ store: { catalog } }, value) => catalog.write(() => catalog.saveSetting('whose', value));
  await Promise.all([save(first, 1), save(second, 2)]);
  await first.server.stop();
  expect([first, second].map(({ store }) => store.catalog.setting('whose'))).toEqual([1, 2]);
  first.store.close();
  const open = readdirSync('/proc/self/fd').map((fd) => orNothing(() => readlinkSync(`/proc/self/fd/${fd}`)));
  expect([first, second].map(({ store }) => open.includes(store.catalog.path))).toEqual([false, true]);
  await save(second, 3);
  expect(second.store.catalog.setting('whose')).toBe(3);
});
