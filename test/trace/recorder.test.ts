import { readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Recorder } from '../../src/trace/recorder.js';
import { BLOCK, eventually, filled, MiB, openStore, scratch, startLab, stockStore } from '../support/lab.js';
import { cliError, cliOk, serveProcess } from '../support/programs.js';
import { seeded } from '../support/random.js';
import { readTrace } from '../support/traces.js';

const requestsIn = async (folder) =>
  (await readTrace(folder)).rows.map((row) =>
    row
      .split(',')
      .slice(3)
      .join()
      .replace(/\.\w{6},/, ','),
  );

test('every request is recorded, a read with one row for each layer that it comes from', async () => {
  const { server, store } = await startLab({ recording: {} });
  const client = await server.connect('alpha');
  await client.read(7 * BLOCK + 100, 2 * BLOCK);
  await client.write(10, filled(20, 1));
  await client.read(19 * BLOCK, 5 * BLOCK);
  await client.zero(BLOCK, BLOCK);
  await client.trim(0, BLOCK);
  await client.flush();
  await server.stop();
  expect(await requestsIn(join(store.folder, 'traces'))).toEqual([
    'read,system/base,28772,3996',
    'read,group/apps,32768,4196',
    'write,user/alpha,10,20',
    'read,system/base,77824,4096',
    'read,system/base,94208,4096',
    'zero,user/alpha,4096,4096',
    'trim,user/alpha,0,4096',
    'flush,user/alpha,0,0',
  ]);
});

test('recording is switched at run time, can be read while it goes on, and resumes after kill -9', async () => {
  const store = openStore();
  await stockStore(store);
  const folder = join(scratch(), 'recording');
  const first = await serveProcess(store.folder);
  const client = await first.connect('alpha/one');
  await client.read(0, 1);
  expect(await cliError(store.folder, 'trace', 'start', '--limit', '1K')).toContain('at least 1MiB');
  await cliOk(store.folder, 'trace', 'start', folder);
  await client.read(0, 2);
  await eventually(async () => expect(await requestsIn(folder)).toEqual(['read,system/base,0,2']));
  await first.kill();
  const again = await (await serveProcess(store.folder)).connect('alpha/two');
  await again.read(0, 3);
  await cliOk(store.folder, 'trace', 'stop');
  await again.read(0, 4);
  expect(await requestsIn(folder)).toEqual(['read,system/base,0,2', 'read,system/base,0,3']);
  expect(JSON.parse(await cliOk(store.folder, 'trace', 'info', folder, '--json')).sessions).toBe(2);
  for (const name of readdirSync(folder)) expect(statSync(join(folder, name)).mode & 0o77).toBe(0);
});

function rigRecorder() {
  const folder = join(scratch(), 'recording');
  const lines = [];
  const recorder = new Recorder({ folder, limitBytes: MiB }, (line) => lines.push(line));
  const layer = { record: { kind: 'user', owner: 'pc1', id: 'abcdef' } };
  const write = (seconds, offset) => recorder.changed({ user: 'pc1', number: 1 }, seconds, 'write', layer, offset, 512);
  return { folder, lines, recorder, write };
}

test('the folder stays within its limit by losing the oldest rows, and no file of anyone else', async () => {
  const { folder, recorder, write } = rigRecorder();
  writeFileSync(join(folder, 'notes.txt'), '');
  const random = seeded(1);
  for (let round = 0; round < 200; round++) {
    for (let row = 0; row < 1000; row++) write(round + row / 1000, random.below(2 ** 32) * 512);
    await recorder.flush();
    expect(readdirSync(folder).reduce((sum, name) => sum + statSync(join(folder, name)).size, 0)).toBeLessThanOrEqual(
      MiB,
    );
  }
  write(200, 7);
  await recorder.flush();
  const requests = await requestsIn(folder);
  expect(requests.at(-1)).toBe('write,user/pc1,7,512');
  expect(requests.length).toBeGreaterThan(30_000);
  expect(requests.length).toBeLessThan(200_000);
  expect(readdirSync(folder)).toContain('notes.txt');
});

test('rows that cannot be written, or not fast enough, are counted and logged once', async () => {
  const { folder, lines, recorder, write } = rigRecorder();
  for (let row = 0; row < 200_000; row++) write(0, 0);
  await recorder.flush();
  const { rows, droppedRows } = recorder.status();
  expect([rows + droppedRows, droppedRows > 0]).toEqual([200_000, true]);
  rmSync(folder, { recursive: true });
  write(1, 0);
  await recorder.flush();
  expect(recorder.status().droppedRows).toBe(droppedRows + 1);
  expect(lines).toEqual([expect.stringContaining('The recording is losing rows')]);
});
