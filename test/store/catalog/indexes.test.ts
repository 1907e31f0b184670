import { expect, test, vi } from 'vitest';
import { emptyUserLayer } from '../../../src/store/user-layers.js';
import { BLOCK, openStore, stockStore } from '../../support/lab.js';

test("a volatile boot goes through none of the tables that grow with other people's snapshots", async () => {
  const store = openStore();
  const { catalog } = store;
  await stockStore(store, { size: 64 * BLOCK, users: ['kiosk'], volatile: true });
  const sql = vi.spyOn(catalog, 'sql');
  await emptyUserLayer(store, 'kiosk', 'boot');
  await store.sweep();
  const statements = new Set(sql.mock.calls.map(([text]) => text));
  const steps = [...statements].flatMap((text) => {
    const values = text.match(/\?/g)?.map(() => null) ?? [];
    return catalog.sql(`EXPLAIN QUERY PLAN ${text}`).all(...values);
  });
  expect([...statements].join()).toContain('DELETE FROM layers');
  expect(steps.filter(({ detail }) => /^SCAN (layers|base|snapshots|users)\b/.test(detail))).toEqual([]);
});
