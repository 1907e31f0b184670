// A lab to update, with a fake QEMU.
import { readdirSync, writeFileSync } from 'node:fs';
import { vi } from 'vitest';
import { setGroupScript } from '../../../src/netboot/group-scripts/script-text.js';
import { updateImage } from '../../../src/netboot/updates/update-image.js';
import { statusOf } from '../../../src/server/status.js';
import { createGroup } from '../../../src/store/operations/create-group.js';
import { createUser } from '../../../src/store/operations/create-user.js';
import { importImage } from '../../../src/store/operations/import-image.js';
import { fileWith, openStore, scratchInMemory } from '../../support/lab.js';
import { systemFile, useFakeQemu } from '../guests/fake-qemu.js';

export const IMAGE = { kind: 'image', name: 'debian' };
export const OFFICE = { kind: 'group', name: 'office' };

/** pc1 and pc2 are on the image, and pc3 is on a group with a script. */
export async function stockForUpdates(context, store) {
  if (!store) scratchInMemory();
  store ??= openStore();
  useFakeQemu(context);
  const upgrade = fileWith('write upgraded');
  vi.stubEnv('FAKE_UPGRADE', upgrade);
  const file = systemFile(context);
  await importImage(store, 'debian', file);
  await createGroup(store, 'office', 'debian');
  await setGroupScript(store, 'office', 'write office');
  for (const name of ['pc1', 'pc2', 'pc3'])
    await createUser(store, name, name === 'pc3' ? { group: 'office' } : { image: 'debian' }, { volatile: true });
  const { catalog, versions } = store;
  return {
    store,
    file,
    /** What the fake guest does in place of an upgrade. */
    upgradeBy: (lines) => writeFileSync(upgrade, lines),
    update: (options) => updateImage(store, 'debian', options),
    /** The version that each disk gets at its next boot. */
    next: () => ['pc1', 'pc2', 'pc3'].map((name) => versions.at(versions.targetOf(catalog.user(name))).number),
    numbers: (base) => versions.of(base).map(({ number }) => number),
    findings: async (...topics) => (await statusOf(store, [])).findings.filter(({ topic }) => topics.includes(topic)),
    state: () => ({
      versions: versions.all(),
      current: [catalog.images(), catalog.groups()],
      trials: catalog.sql('SELECT * FROM trials').all(),
      scripts: catalog.sql('SELECT * FROM group_scripts').all(),
      layers: readdirSync(`${store.folder}/layers`),
      scratch: readdirSync(store.folder).filter((name) => name.startsWith('scratch')),
    }),
  };
}
