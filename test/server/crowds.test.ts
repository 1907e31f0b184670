import { expect, test } from 'vitest';
import { createUser } from '../../src/store/operations/create-user.js';
import { linkImage } from '../../src/store/operations/link-image.js';
import { BLOCK, eventually, expectBytes, filled, MiB, openStore, serve, startLab } from '../support/lab.js';
import { serveDevice } from '../support/mock-server.js';
import { seeded } from '../support/random.js';
import { descriptors } from '../support/scenarios/crowds.js';

test('disks that nobody is on are closed, and keep their writes', async (context) => {
  const users = Array.from({ length: 60 }, (_, index) => `pc${index}`);
  const { server } = await startLab({ stock: { users } });
  const before = descriptors(context, process.pid);
  for (const [index, name] of users.entries()) {
    const client = await server.connect(name);
    await client.write(0, filled(BLOCK, index));
    await client.read(0, BLOCK);
    await client.close();
  }
  await eventually(() => expect(descriptors(context, process.pid)).toBeLessThanOrEqual(before + 16 * 3 + 4));
  for (const [index, name] of users.entries())
    expectBytes(await (await server.connect(name)).read(0, BLOCK), filled(BLOCK, index));
});

test('60 machines booting at once from a slow store make it read each block once', async () => {
  const image = seeded(1).bytes(2 * MiB);
  const origin = await serveDevice(image, {
    read: (offset, length, done) => setTimeout(() => done(null, origin.lend(offset, length)), 2),
  });
  const store = openStore();
  await linkImage(store, 'base', origin.uri);
  const users = Array.from({ length: 60 }, (_, index) => `pc${index}`);
  for (const name of users) await createUser(store, name, { image: 'base' }, { volatile: true });
  const server = await serve(store);
  const boot = async (name) => {
    const client = await server.connect(`${name}/boot`);
    for (let at = 0; at < image.length; at += 16 * BLOCK)
      expectBytes(await client.read(at, 16 * BLOCK), image.subarray(at, at + 16 * BLOCK));
  };
  await Promise.all(users.map(boot));
  expect(server.stats()).toMatchObject({ reads: 60 * 512, storeBlocks: 512 });
});
