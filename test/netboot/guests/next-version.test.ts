import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { bootSettingsOf, changeBootSettings } from '../../../src/netboot/boot-settings.js';
import { publishByScript } from '../../../src/netboot/guests/next-version.js';
import { deleteImageOrGroup } from '../../../src/store/operations/delete-version.js';
import { importImage } from '../../../src/store/operations/import-image.js';
import { publishFile } from '../../../src/store/operations/publish-version.js';
import { contentsOf, eventually, expectBytes, openStore, scratch, scratchInMemory } from '../../support/lab.js';
import { systemFile, useFakeQemu, withMark } from './fake-qemu.js';

const IMAGE = { kind: 'image', name: 'debian' };

async function start(context) {
  scratchInMemory();
  useFakeQemu(context);
  const [store, file, lines] = [openStore(), systemFile(context), []];
  await importImage(store, 'debian', file);
  const base = store.versions.get(IMAGE);
  const run = (script, more, options) =>
    publishByScript(
      store,
      { base, script, note: 'new', ...more },
      { ...options, onOutput: (line) => lines.push(line) },
    );
  const state = () => ({
    versions: store.versions.all(),
    layers: readdirSync(join(store.folder, 'layers')),
    scratch: readdirSync(store.folder).filter((name) => name.startsWith('scratch')),
  });
  return { store, file, base, lines, run, state };
}

test("a version boots with a machine's arguments and its own settings, and keeps none of the trial's writes", async (context) => {
  const { store, file, base, lines, run } = await start(context);
  await changeBootSettings(store, base, { release: '6.1', append: 'splash' });
  const settings = { append: 'splash', syntax: 'dracut', bootLayerId: null };
  const version = await run('write boot describe', { settings });
  expect(lines.join('\n')).toMatch(/glassdisk\.export=trial\/boot .* root=nbd:10\.0\.2\.100:trial\/boot rw splash/);
  expect(lines.join('\n')).toContain('restrict=on');
  expectBytes(await contentsOf(store, version.layerId), withMark(file, 'boot describe'));
  expect(store.catalog.layer(version.layerId).parentId).toBe(base.layerId);
  expect(bootSettingsOf(store.catalog, version)).toEqual({ append: 'splash', syntax: 'dracut', bootLayerId: null });
  expect(store.versions.get(IMAGE)).toEqual(base);
});

test('nothing is published unless the script, the review and the trial boot all succeed', async (context) => {
  const { store, base, lines, run, state } = await start(context);
  const before = state();
  await expect(run('exit 3')).rejects.toThrow('status 3');
  await expect(run('wipe')).rejects.toThrow('without a kernel');
  await expect(run('write x', { review: () => Promise.reject(new Error('unfit')) })).rejects.toThrow('unfit');
  await expect(run('write boot report it went into emergency mode')).rejects.toThrow('failed: it went into emergency');
  await expect(run('write boot crash')).rejects.toThrow('stopped before its login');
  expect(lines.at(-1)).toBe('Kernel panic');
  await changeBootSettings(store, base, { san: true });
  await expect(run('write x')).rejects.toThrow('SAN boot');
  expect(state()).toEqual(before);
});

test.for([
  ['was made current meanwhile', (store, file) => publishFile(store, IMAGE, file, { promote: true })],
  ['were changed meanwhile', (store) => changeBootSettings(store, store.versions.get(IMAGE), { append: 'x' })],
  ['has deleted version 1', (store) => deleteImageOrGroup(store, IMAGE)],
])('a version is dropped if, during its trial boot: %s', async ([reason, interfere], context) => {
  const { store, lines, run, state } = await start(context);
  const gate = join(scratch(), 'gate');
  const running = run(`write boot await ${gate}`);
  await eventually(() => expect(lines.at(-1)).toContain('waiting'));
  expect(state().versions).toHaveLength(1);
  await interfere(store, systemFile(context, '2'));
  const before = state();
  writeFileSync(gate, '');
  await expect(running).rejects.toThrow(reason);
  expect(state()).toEqual({ ...before, scratch: [] });
});
