import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { WorkerPool } from '../../src/base/threads/worker-pool.js';
import { scratch } from '../support/lab.js';

test('tasks fail with the cause if no thread can load, as during an upgrade, and are not run later', async () => {
  const filename = join(scratch(), 'entry.mjs');
  const pool = new WorkerPool({ filename, atomics: 'disabled', minThreads: 0, maxThreads: 1, idleTimeout: 60_000 });
  onTestFinished(() => pool.destroy());
  const failures = await Promise.all([1, 2].map((task) => pool.run(task).catch((error) => error.message)));
  expect(failures).toEqual(Array(2).fill(expect.stringContaining('entry.mjs')));

  writeFileSync(filename, 'const seen = []; export default (task) => (seen.push(task), seen);');
  expect(await pool.run(3)).toEqual([3]);
});
