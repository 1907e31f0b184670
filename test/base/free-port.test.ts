import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { ownPort } from '../support/lab.js';

test('no port is given out twice, or is one that the kernel may give to someone else', async () => {
  // So many ports by chance alone would have a pair 19 times in 20.
  const ports = await Promise.all(Array.from({ length: 200 }, ownPort));
  expect(new Set(ports).size).toBe(200);
  const [lowest] = readFileSync('/proc/sys/net/ipv4/ip_local_port_range', 'utf8').split('\t');
  expect(Math.max(...ports)).toBeLessThan(Number(lowest));
});
