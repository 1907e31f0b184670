import { existsSync, readdirSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { recoverStore } from '../../../src/backup/recovery/recover.js';
import { sparePathIn } from '../../../src/store/catalog/sqlite/spare.js';
import { eventually, filled, openStore, startLab, stockStore } from '../../support/lab.js';

const DAMAGES = [
  ['deleted', rmSync],
  ['emptied', (path) => truncateSync(path)],
  ['overwritten', (path) => writeFileSync(path, filled(8192, 'rubbish'))],
];

test('a server saves the spare copy while it runs', async () => {
  const { store, server } = await startLab();
  const catalogPath = sparePathIn(store.folder);
  await server.connect('alpha/boot');
  await eventually(() => {
    expect(existsSync(catalogPath)).toBe(true);
    expect(openStore(store.folder, { mode: 'read', catalogPath }).catalog.user('alpha').token).toBe('boot');
  });
});

test.for(DAMAGES)('a catalog that is %s under a server does not spoil the spare copy', async ([, damage]) => {
  const { store, server } = await startLab({ stock: { quotaBytes: 8192 } });
  await store.updateSpareAndReserve();
  await server.connect('alpha/boot');
  damage(join(store.folder, 'catalog.db'));
  await server.stop().catch(() => {});
  store.close();
  expect((await recoverStore(store.folder)).from).toBe('spare');
  expect(openStore(store.folder).catalog.user('alpha').quotaBytes).toBe(8192);
});

test.for(DAMAGES)('a store whose catalog was %s is refused, and no file changes', async ([, damage]) => {
  const store = openStore();
  const { folder } = store;
  await stockStore(store);
  await store.updateSpareAndReserve();
  store.close();
  damage(join(folder, 'catalog.db'));
  const files = () =>
    readdirSync(folder, { recursive: true })
      .sort()
      .map((name) => [name, statSync(join(folder, name)).isFile() && readFileSync(join(folder, name), 'latin1')]);
  const before = files();
  for (const mode of ['create', 'change', 'read'])
    expect(() => openStore(folder, { mode })).toThrow('glassdisk recover');
  expect(files()).toEqual(before);
});
