// Changes to a store that a loss of power must leave whole or undone.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { backUp } from '../../../src/backup/back-up.js';
import { checkStore } from '../../../src/backup/recovery/check.js';
import { draftsIn } from '../../../src/store/catalog/drafts.js';
import { asideIn } from '../../../src/store/catalog/set-aside.js';
import { snapshotsIn } from '../../../src/store/catalog/snapshots.js';
import { changeUsers } from '../../../src/store/operations/change-user.js';
import { compactUser } from '../../../src/store/operations/compact-user.js';
import { createGroup } from '../../../src/store/operations/create-group.js';
import { createUser } from '../../../src/store/operations/create-user.js';
import { deleteUsers } from '../../../src/store/operations/delete-user.js';
import { beginDraft } from '../../../src/store/operations/drafts.js';
import { importImage } from '../../../src/store/operations/import-image.js';
import { publishDraft } from '../../../src/store/operations/publish-version.js';
import { resizeUser } from '../../../src/store/operations/resize-user.js';
import { restoreSnapshot } from '../../../src/store/operations/restore-snapshot.js';
import { takeSnapshot } from '../../../src/store/operations/take-snapshot.js';
import { emptyUserLayer } from '../../../src/store/user-layers.js';
import { FakeDisk } from '../fake-disk.js';
import {
  BLOCK,
  contentsOf,
  expectBytes,
  fileWith,
  filled,
  inRound,
  openStore,
  scratchInMemory,
  serve,
  stockStore,
} from '../lab.js';
import { seeded } from '../random.js';

const SIZE = 64 * BLOCK;
const OTHER = seeded(1).bytes(SIZE);
const APPS = { kind: 'group', name: 'apps' };
const NOTE = filled(BLOCK, 7);

/** A large cache takes time to set up, and is not the point here. */
const serveSmall = (store) => serve(store, { policy: 'lru', cacheBytes: 16 * BLOCK });
const backupOf = (store) => `${store.folder}-backup`;

async function readUser(store, name) {
  const server = await serveSmall(store);
  const bytes = await (await server.connect(name)).read(0, SIZE);
  await server.stop();
  return bytes;
}

async function writeNote(store, name, offset) {
  const server = await serveSmall(store);
  await (await server.connect(name)).write(offset, NOTE);
  await server.stop();
}

/** Each gives a change, and a check that the store shows all of it or none. The check says which. */
export const CHANGES = {
  'an import': {
    change: (store) => importImage(store, 'new', fileWith(OTHER)),
    async landed(store) {
      if (store.catalog.images().length === 1) return false;
      await createUser(store, 'probe', { image: 'new' });
      expectBytes(await readUser(store, 'probe'), OTHER);
      return true;
    },
  },
  'the creation of a group': {
    change: (store) => createGroup(store, 'new', 'base', fileWith(OTHER)),
    async landed(store) {
      if (store.catalog.groups().length === 1) return false;
      await createUser(store, 'probe', { group: 'new' });
      expectBytes(await readUser(store, 'probe'), OTHER);
      return true;
    },
  },
  'the creation of a user': {
    change: (store) => createUser(store, 'new', { group: 'apps' }),
    async landed(store, apps) {
      if (store.catalog.users().length === 1) return false;
      expectBytes(await readUser(store, 'new'), apps);
      return true;
    },
  },
  'a reset for a new boot': {
    change: (store) => emptyUserLayer(store, 'alpha', 'next'),
    async landed(store, apps) {
      const landed = store.catalog.user('alpha').token === 'next';
      expectBytes(await readUser(store, 'alpha'), landed ? apps : Buffer.concat([NOTE, apps.subarray(BLOCK)]));
      return landed;
    },
  },
  'a snapshot': {
    change: (store) => takeSnapshot(store, 'alpha', { snapshot: 'kept' }),
    async landed(store, apps) {
      const [snapshot] = snapshotsIn(store.catalog);
      if (snapshot) expectBytes(await contentsOf(store, snapshot.layerId), Buffer.concat([NOTE, apps.subarray(BLOCK)]));
      return snapshot !== undefined;
    },
  },
  'a snapshot of a running machine that replaces the one before': {
    async prepare(store) {
      await takeSnapshot(store, 'alpha', { keep: 1 });
      const client = await (await serveSmall(store)).connect('alpha');
      await client.write(BLOCK, NOTE);
      await client.flush();
    },
    change: (store) => takeSnapshot(store, 'alpha', { keep: 1 }).finally(() => store.server.stop().catch(() => {})),
    async landed(store, apps, layerBefore) {
      const [{ layerId }, ...others] = snapshotsIn(store.catalog);
      const notes = layerId === layerBefore ? [NOTE, NOTE] : [NOTE];
      expect(others).toEqual([]);
      expectBytes(await contentsOf(store, layerId), Buffer.concat([...notes, apps.subarray(notes.length * BLOCK)]));
      return notes.length === 2;
    },
  },
  'a backup that changes one disk, adds another and drops a third': {
    async prepare(store) {
      await createUser(store, 'gone', { group: 'apps' });
      await backUp(store, backupOf(store));
      await deleteUsers(store, ['gone']);
      await createUser(store, 'new', { group: 'apps' });
      for (const name of ['alpha', 'new']) await writeNote(store, name, BLOCK);
    },
    change: (store) => backUp(store, backupOf(store)),
    async landed(store, apps) {
      const backup = openStore(backupOf(store), { fileSystem: store.fileSystem });
      const landed = backup.catalog.has('user', 'new');
      const notes = landed ? [NOTE, NOTE] : [NOTE];
      const wanted = Buffer.concat([...notes, apps.subarray(notes.length * BLOCK)]);
      expect((await checkStore(backup)).problems).toEqual([]);
      expect(backup.catalog.has('user', 'gone')).toBe(!landed);
      expectBytes(await contentsOf(backup, backup.catalog.user('alpha').layerId), wanted);
      expectBytes(await readUser(backup, 'alpha'), wanted);
      return landed;
    },
  },
  'a restore': {
    prepare: (store) =>
      takeSnapshot(store, 'alpha', { snapshot: 'clean' }).then(() => writeNote(store, 'alpha', BLOCK)),
    change: (store) => restoreSnapshot(store, 'alpha'),
    async landed(store, apps, layerBefore) {
      const landed = store.catalog.user('alpha').layerId !== layerBefore;
      const notes = landed ? [NOTE] : [NOTE, NOTE];
      expectBytes(await readUser(store, 'alpha'), Buffer.concat([...notes, apps.subarray(notes.length * BLOCK)]));
      return landed;
    },
  },
  'the publication of a draft': {
    prepare: (store) => beginDraft(store, APPS).then(({ user }) => writeNote(store, user, 0)),
    change: (store) => publishDraft(store, APPS),
    async landed(store, apps) {
      const [draft] = draftsIn(store.catalog);
      const { layerId } = draft ? store.catalog.user(draft.user) : store.versions.get(APPS, 2);
      expectBytes(await contentsOf(store, layerId), Buffer.concat([NOTE, apps.subarray(BLOCK)]));
      return !draft;
    },
  },
  'a resize': {
    change: (store) => resizeUser(store, 'alpha', 2 * SIZE),
    async landed(store, apps) {
      const disk = await contentsOf(store, store.catalog.user('alpha').layerId);
      const landed = disk.length > SIZE;
      expectBytes(disk, Buffer.concat([NOTE, apps.subarray(BLOCK)], landed ? 2 * SIZE : SIZE));
      return landed;
    },
  },
  'a change of two users to another image': {
    prepare: (store) => createUser(store, 'beta', { group: 'apps' }),
    change: (store) => changeUsers(store, ['alpha', 'beta'], { image: 'base' }),
    async landed(store, apps, layerBefore) {
      const { catalog } = store;
      const landed = catalog.user('alpha').layerId !== layerBefore;
      for (const { group, layerId } of catalog.users())
        expect([group, catalog.namesUnder(layerId).group]).toEqual(landed ? [null, null] : ['apps', 'apps']);
      expect(asideIn(catalog).map(({ layerId }) => layerId)).toEqual(landed ? [layerBefore] : []);
      expectBytes(await contentsOf(store, layerBefore), Buffer.concat([NOTE, apps.subarray(BLOCK)]));
      return landed;
    },
  },
  'a compaction': {
    change: (store) => compactUser(store, 'alpha'),
    async landed(store, apps, layerBefore) {
      expectBytes(await readUser(store, 'alpha'), Buffer.concat([NOTE, apps.subarray(BLOCK)]));
      return store.catalog.user('alpha').layerId !== layerBefore;
    },
  },
};

/** Cuts the power at one call to the file system in every `stride`, until the change gets through. */
export async function expectAtomic(name, stride) {
  scratchInMemory();
  const outcomes = new Set();
  for (let point = 1; await inRound(() => crashesAt(point, CHANGES[name], outcomes)); ) point += stride;
  expect(outcomes).toEqual(new Set([false, true]));
}

async function crashesAt(point, { prepare, change, landed }, outcomes) {
  const fileSystem = new FakeDisk(seeded(point));
  const store = openStore(undefined, { fileSystem });
  const { apps } = await stockStore(store, { size: SIZE, users: ['alpha'] });
  await writeNote(store, 'alpha', 0);
  await prepare?.(store);
  const { layerId } = store.catalog.user('alpha');

  // The catalog is real, and commits as a whole. So its state at the crash is its file at that moment.
  const catalogPath = join(store.folder, 'catalog.db');
  let catalogAtCrash = null;
  fileSystem.onCrash = () => {
    catalogAtCrash = readFileSync(catalogPath);
  };
  fileSystem.crashAt = fileSystem.calls + point;
  await change(store).catch((error) => expect(fileSystem.crashed, error.message).toBe(true));
  const { crashed } = fileSystem;
  store.close();
  if (crashed) writeFileSync(catalogPath, catalogAtCrash);
  fileSystem.losePower();

  const reopened = openStore(store.folder, { fileSystem });
  expect((await checkStore(reopened)).problems, `crash point ${point}`).toEqual([]);
  const outcome = await landed(reopened, apps, layerId);
  if (!crashed) expect(outcome).toBe(true);
  outcomes.add(outcome);
  return crashed;
}
