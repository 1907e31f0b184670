import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { scratch } from '../support/lab.js';
import { BIN, cliOk, run } from '../support/programs.js';

test('if SQLite does not load, each command says how to build it, and blames no store', async () => {
  const store = join(scratch(), 'store');
  await cliOk(store, 'user', 'create', 'pc1', '--blank', '1M');
  const before = readdirSync(store);
  for (const line of ['serve --listen 127.0.0.1:0', 'user list', 'user reset pc1 -y', 'stats', 'check', 'recover']) {
    const { status, stderr } = await run(process.execPath, ['--no-addons', BIN, '--store', store, ...line.split(' ')]);
    expect([status, stderr], line).toEqual([
      1,
      expect.stringMatching(/^glassdisk: SQLite is not built for Node .* Run "npm rebuild better-sqlite3" in \/.*\n$/),
    ]);
  }
  expect(readdirSync(store)).toEqual(before);
});
