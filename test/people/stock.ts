// People for tests, without the cost of a real password hash.
import { hashPassword } from '../../src/base/passwords.js';
import { addPersonalDisk, freeDiskName, insertPerson } from '../../src/store/catalog/people.js';
import { addUsers, resolveBase } from '../../src/store/user-layers.js';
import { MiB } from '../support/lab.js';

export const PASSWORD = 'correct horse';
const HASH = await hashPassword(PASSWORD, { ln: 4, r: 8, p: 1 });

export function stockPeople({ catalog }, names, details = {}) {
  catalog.atomically(() => {
    for (const name of names)
      insertPerson(catalog, { name, fullName: '', class: null, homeBytes: 64 * MiB, ...details }, HASH);
  });
}

/** Makes a small home disk that holds `bytes`, and returns its name. */
export async function stockHome(store, person, bytes) {
  const name = freeDiskName(store.catalog, 'home', person);
  const access = { addresses: [], identities: [], guarded: true };
  await addUsers(store, [{ name, access, ...resolveBase(store, { blankBytes: MiB }) }], {
    contents: bytes && [{ block: 0, count: bytes.length / 4096, bytes }],
    alsoPublish: () => addPersonalDisk(store.catalog, { user: name, person, role: 'home' }),
  });
  return name;
}
