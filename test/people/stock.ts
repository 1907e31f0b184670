// People for tests, without the cost of a real password hash.
import { Socket } from 'node:dgram';
import { vi } from 'vitest';
import { hashPassword } from '../../src/base/passwords.js';
import { addAdministrator } from '../../src/store/catalog/administrators.js';
import { setMachine } from '../../src/store/catalog/machines.js';
import { addPersonalDisk, freeDiskName, insertPerson } from '../../src/store/catalog/people.js';
import { setRoom } from '../../src/store/catalog/rooms.js';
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

export const stockTeacher = ({ catalog }, name, classes) => addAdministrator(catalog, name, HASH, classes);

/** Puts the disk alpha in the room lab1. A wake would be a broadcast, so none is sent: the result gathers their cards. */
export function stockRoom({ catalog }) {
  const woken = [];
  vi.spyOn(Socket.prototype, 'send').mockImplementation((packet, _port, _host, done) => {
    woken.push(packet.subarray(-6).toString('hex'));
    done();
  });
  setRoom(catalog, 'alpha', 'lab1');
  setMachine(catalog, { mac: '52:54:00:00:00:01', user: 'alpha' });
  // The host may have no network of its own.
  catalog.setUserRules('alpha', null, { addresses: ['127.0.1.0/24'], identities: [] });
  return woken;
}
