// What a flush covers, and what follows a sync that has failed.

import { expect, test } from 'vitest';
import { compactUser } from '../../src/store/operations/compact-user.js';
import { createUser } from '../../src/store/operations/create-user.js';
import { FakeDisk } from '../support/fake-disk.js';
import { BLOCK, eventually, expectBytes, filled, MiB, openStore, serve } from '../support/lab.js';
import { seeded } from '../support/random.js';
import { CMD, ERRNO, Wire } from '../support/wire.js';

const NOTE = filled(BLOCK, 7);
const FUA = 1;

async function fakeLab() {
  const fileSystem = new FakeDisk(seeded(1));
  const store = openStore(undefined, { fileSystem });
  await createUser(store, 'pc', { blankBytes: MiB });
  return { fileSystem, store, server: await serve(store) };
}

/** Fails one sync of that part of the user's layer, as Linux does: the next one succeeds. */
function failNextSync(fileSystem, part) {
  const sync = fileSystem.sync.bind(fileSystem);
  const [, target] = [...fileSystem.names].find(([path]) => path.endsWith(part));
  fileSystem.sync = (inode, promised) => {
    fileSystem.faults.sync = Number(inode === target && !fileSystem.syncFailed);
    sync(inode, promised);
  };
}

test.for([
  ['a flush', CMD.flush, 0, {}],
  ['a write with FUA', CMD.write, BLOCK, { flags: FUA, payload: NOTE }],
  ['a trim with FUA', CMD.trim, BLOCK, { flags: FUA }],
  ['zeroes with FUA', CMD.zero, BLOCK, { flags: FUA }],
])("after %s on one connection, another's writes outlast a loss of power", async ([, command, length, options]) => {
  const { fileSystem, store, server } = await fakeLab();
  await (await server.connect('pc')).write(BLOCK, NOTE);
  expect((await (await Wire.open(server.address, 'pc')).request(command, 0, length, options)).error).toBe(0);
  for (const inode of fileSystem.names.values()) inode.unsynced = [];
  fileSystem.losePower();
  await server.stop().catch(() => {});
  expectBytes(await (await (await serve(store)).connect('pc')).read(BLOCK, BLOCK), NOTE);
});

const CAUSES = {
  'the data at a flush': ['.data', (client) => expect(client.flush()).rejects.toThrow()],
  'the map at a write with FUA': ['.map', (client) => expect(client.write(0, NOTE, { fua: true })).rejects.toThrow()],
  'the data as the machine leaves': ['.data', () => {}],
};

test.for(Object.keys(CAUSES))(
  'after a failed sync of %s, reads, changes and flushes get EIO, also once the disk was closed, until a restart',
  async (name) => {
    const [part, cause] = CAUSES[name];
    const { fileSystem, store, server } = await fakeLab();
    const client = await server.connect('pc/boot');
    await client.write(0, NOTE, { fua: true });
    await client.read(0, BLOCK);
    await client.write(BLOCK, NOTE);
    failNextSync(fileSystem, part);
    await cause(client);
    await client.close();
    await eventually(() => expect(store.lines.join()).toContain('failed to sync disk pc'));
    await expect(compactUser(store, 'pc')).rejects.toThrow('failed to sync');
    server.exports.servedDisk('pc').closeIfIdle();

    for (const exportName of ['pc/boot', 'pc']) {
      const wire = await Wire.open(server.address, exportName);
      for (const command of ['flush', 'read', 'write', 'trim', 'zero']) {
        const options = command === 'write' ? { payload: NOTE } : {};
        const { error } = await wire.request(CMD[command], 0, command === 'flush' ? 0 : BLOCK, options);
        expect(error, command).toBe(ERRNO.EIO);
      }
    }
    await server.stop().catch(() => {});
    const restarted = await serve(store);
    await expect(restarted.connect('pc/boot')).rejects.toThrow(/boot of pc has ended.*a sync of the disk failed/);
    const again = await restarted.connect('pc/next');
    expectBytes(await again.read(0, BLOCK), NOTE);
    await again.flush();
  },
);
