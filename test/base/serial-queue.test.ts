import { setImmediate } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { SerialQueue } from '../../src/base/serial-queue.js';

test('work runs one piece at a time, and a failure reaches only its own caller', async () => {
  const queue = new SerialQueue();
  const events = [];
  const run = (name) =>
    queue.run(async () => {
      events.push(`${name} begins`);
      await setImmediate();
      events.push(`${name} ends`);
      if (name === 'a') throw new Error('a failed');
      return name;
    });
  const results = Promise.allSettled([run('a'), run('b')]);
  expect(queue.isEmpty).toBe(false);
  await queue.drain();
  expect([queue.isEmpty, events]).toEqual([true, ['a begins', 'a ends', 'b begins', 'b ends']]);
  expect(await results).toMatchObject([{ reason: { message: 'a failed' } }, { value: 'b' }]);
});
