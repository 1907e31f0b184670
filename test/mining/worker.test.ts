import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { createInlineMiner } from '../../src/mining/miner.js';
import { WorkerMiner } from '../../src/mining/worker-miner.js';
import { eventually, fileWith, scratch } from '../support/lab.js';
import { batchOf, settings } from '../support/mining.js';

const batch = (number) => batchOf(number, Array(40).fill([number * 10, number * 10 + 1]));

function startMiner(options = {}) {
  const models = [];
  const lines = [];
  const miner = new WorkerMiner('tcfp', settings(), ({ model }) => models.push(model), {
    log: (line) => lines.push(line),
    ...options,
  });
  onTestFinished(() => miner.close());
  return { miner, models, lines };
}

/** The real worker, except that it does `mischief` on batch 0. */
function workerThat(mischief) {
  const real = new URL('../../dist/mining/worker.js', import.meta.url);
  const source = `import mine from '${real}';
    export default (task) => { if (task.batch.number === 0) { ${mischief} } return mine(task); };`;
  return pathToFileURL(fileWith(source, 'worker.mjs')).href;
}

test('the worker keeps its tree from batch to batch, and gives what mining in line gives', async () => {
  const { miner, models } = startMiner();
  const inlineModels = [];
  const inline = createInlineMiner('tcfp', settings(), ({ model }) => inlineModels.push(model));
  for (const number of [0, 1]) for (const each of [miner, inline]) each.submit(batch(number));
  await eventually(() => expect(models).toHaveLength(2));
  expect(models).toEqual(inlineModels);
  expect([...models[1].keys]).toEqual([0, 1, 10, 11]);
});

test('a worker that lags gets only the newest batch', async () => {
  const { miner, models } = startMiner();
  for (let number = 0; number < 6; number++) miner.submit(batch(number));
  await eventually(() => expect(models).toHaveLength(2));
  expect([...models[1].keys]).toEqual([0, 1, 50, 51]);
  expect(miner.droppedBatches).toBe(4);
});

test.for([
  ['exits', 'process.exit(1);'],
  ['throws', 'throw new Error("bug");'],
  ['hangs', 'for (;;);'],
  ['runs out of memory', 'const hoard = []; for (;;) hoard.push({ more: [hoard.length] });'],
])('a worker that %s is replaced', async ([what, mischief]) => {
  const { miner, models, lines } = startMiner({
    entry: workerThat(mischief),
    timeoutMs: what === 'hangs' ? 1000 : 60_000,
  });
  miner.submit(batch(0));
  await eventually(() => expect(lines[0]).toContain('The miner failed'));
  await eventually(() => {
    miner.submit(batch(1));
    expect([...models[0].keys]).toEqual([10, 11]);
  });
});

test('a worker that cannot start costs its batches and nothing else', async () => {
  const { miner, lines } = startMiner({ entry: pathToFileURL(fileWith('not javascript', 'worker.mjs')).href });
  for (const number of [0, 1]) miner.submit(batch(number));
  await eventually(() => expect(lines).toHaveLength(2));
  expect(miner.droppedBatches).toBe(2);
});

test('a worker is not ended while it loads its modules, since Node may then abort the process', async () => {
  const [begun, loaded] = ['begun', 'loaded'].map((name) => join(scratch(), name));
  const source = `import { writeFileSync } from 'node:fs';
    writeFileSync(${JSON.stringify(begun)}, '');
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 500);
    writeFileSync(${JSON.stringify(loaded)}, '');
    export default () => { for (;;); };`;
  const { miner } = startMiner({ entry: pathToFileURL(fileWith(source, 'worker.mjs')).href });
  miner.submit(batch(0));
  await eventually(() => expect(existsSync(begun)).toBe(true));
  await miner.close();
  expect(existsSync(loaded)).toBe(true);
});
