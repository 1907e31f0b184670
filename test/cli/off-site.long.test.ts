// The manual's recipe for an encrypted copy off site, with a folder in place of the other site.
import { randomBytes } from 'node:crypto';
import { readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { createUser } from '../../src/store/operations/create-user.js';
import { ext } from '../support/disks.js';
import { fileWith, MiB, openStore, scratch, serveWhole, visit } from '../support/lab.js';
import { needPrograms } from '../support/needs.js';
import { cliOk, succeed } from '../support/programs.js';

const bytesIn = (folder) =>
  readdirSync(folder, { recursive: true }).reduce((sum, name) => sum + statSync(join(folder, name)).size, 0);

test('restic adds little for a night, and its copy has the whole history', async (context) => {
  needPrograms(context, 'restic');
  const [store, folder] = [openStore(), scratch()];
  const [backup, repository, target] = ['backup', 'repository', 'restored'].map((name) => join(folder, name));
  const password = fileWith(Buffer.from('a test password'));
  const restic = (...args) => succeed('restic', ['-r', repository, '-p', password, '--no-cache', ...args]);
  const volume = ext(context, { essay: 'essay nil', film: randomBytes(8 * MiB) }, [], '16M');
  await createUser(store, 'pc', { blankBytes: volume.length });
  const server = await serveWhole(store);
  await visit(server, 'pc', 0, volume);
  await restic('init');

  const sizes = [];
  for (const text of ['essay one', 'essay two']) {
    await visit(server, 'pc', volume.indexOf('essay nil'), Buffer.from(text));
    await cliOk(store.folder, 'backup', backup);
    await restic('backup', backup);
    sizes.push(bytesIn(repository));
  }
  expect(sizes[0]).toBeGreaterThan(8 * MiB);
  expect(sizes[1] - sizes[0]).toBeLessThan(MiB / 2);
  await restic('forget', '--keep-daily', '1', '--prune');

  rmSync(backup, { recursive: true });
  // Debian 12's restic lacks --sparse, which only saves room.
  await restic('restore', 'latest', '--target', target);
  const copy = join(target, backup);
  expect(await cliOk(copy, 'check')).toContain('The store is sound.');
  const [{ startedAt }] = JSON.parse(await cliOk(copy, 'backups', copy, '--json'));
  const essay = join(folder, 'essay');
  await cliOk(join(folder, 'no-store'), 'disk', 'fetch', 'pc', '/essay', essay, '--from', copy, '--at', startedAt);
  expect(readFileSync(essay, 'utf8')).toBe('essay one');
});
