// A server rehearses a write and has a thread repeat it, so whatever is not recorded is lost.
import { expect, test } from 'vitest';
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
