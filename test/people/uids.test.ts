// The ids that people have inside a system.
import { expect, test } from 'vitest';
import { listPeople } from '../../src/people/accounts.js';
import { adoptDirectoryUid, copyPerson, removePerson } from '../../src/store/catalog/people.js';
import { openStore } from '../support/lab.js';
import { stockPeople } from './stock.js';

const uidsIn = ({ catalog }) => Object.fromEntries(listPeople(catalog).map(({ name, uid }) => [name, uid]));

test("an id is never given again, and is never one of the directory's", () => {
  const store = openStore();
  stockPeople(store, ['ann', 'bob']);
  removePerson(store.catalog, 'bob');
  adoptDirectoryUid(store.catalog, 'ann', 70_002);
  expect(uidsIn(store)).toEqual({ ann: 70_001 });
  adoptDirectoryUid(store.catalog, 'ann', 70_003);
  stockPeople(store, ['bob']);
  expect(uidsIn(store)).toEqual({ ann: 70_003, bob: 70_004 });
});

test("a person from another store keeps their id unless it has been somebody else's here", () => {
  const [there, here] = [openStore(), openStore()];
  stockPeople(there, ['ann', 'bob', 'cem', 'dan']);
  stockPeople(here, ['gone', 'stays']);
  here.catalog.run(`UPDATE uids SET created_at = 'earlier'`);
  removePerson(here.catalog, 'gone');
  for (const name of ['dan', 'ann', 'bob']) copyPerson(there.catalog, name, here.catalog);
  expect(uidsIn(here)).toEqual({ stays: 70_002, dan: 70_004, ann: 70_005, bob: 70_006 });
});
