// All but the guest, which is in the boot test's parts `gdm` and `sddm`.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { bootSettingsOf, changeBootSettings } from '../../../src/netboot/boot-settings.js';
import { prepareImage } from '../../../src/netboot/obstacles/prepare-image.js';
import { importImage } from '../../../src/store/operations/import-image.js';
import { ext, extFile, kernels, marked, partitioned } from '../../support/disks.js';
import { fileWith, openStore, scratch, serveWhole } from '../../support/lab.js';
import { cliOk } from '../../support/programs.js';
import { useFakeQemu } from '../guests/fake-qemu.js';
import { FIT, INSTALLED, without } from './systems.js';

const PC = { kind: 'image', name: 'pc' };

/** `guest` is what the fake obeys in place of the script. */
async function labWith(context, disk, guest = `become ${extFile(context, FIT)}`) {
  useFakeQemu(context);
  vi.stubEnv('FAKE_UPGRADE', fileWith(guest));
  const store = openStore();
  await importImage(store, 'pc', fileWith(disk));
  const prepare = (options) => prepareImage(store, store.versions.get(PC), { kvm: false, ...options });
  const state = () => [store.versions.all(), readdirSync(join(store.folder, 'layers'))];
  return { store, prepare, state };
}

test('it publishes a fit version, says what it changed, and then has nothing to do', async (context) => {
  const kept = join(scratch(), 'initrd');
  const { store, prepare, state } = await labWith(
    context,
    ext(context, INSTALLED),
    `keep ${kept}\nbecome ${extFile(context, FIT)}`,
  );
  const before = state();
  expect(await cliOk(store.folder, 'image', 'prepare', 'pc', '--dry-run')).toMatch(
    /NetworkManager.*Nothing was changed/s,
  );
  expect(state()).toEqual(before);

  const report = (await prepare()).report.join('\n');
  expect(report).toMatch(/initrd.*"\/data".*NetworkManager.*swapping.*machine id.*folders of owner.*version 2/s);
  expect(store.versions.get(PC).number).toBe(2);
  expect(await cliOk(store.folder, 'image', 'boot', 'pc', '1')).toMatch(
    /obstacles +5\. .* glassdisk image prepare pc 1$/m,
  );
  expect((await prepare()).report).toEqual(['There is nothing to change in version 2 of image pc.']);

  const sent = readFileSync(kept, 'latin1');
  expect(sent).toContain(
    '\nset_up_initrd debian\ninstall_packages nbd-client\nstop_swapping\nremake_initrd\nstop_network_managers\nforget_machine_id\n',
  );
  expect(sent).toMatch(/# mine\nUUID=1 \/ ext4 defaults 0 1\n# [^\n]*LABEL=data [^\n]*\n# [^\n]*\/swap.img/);
  expect(sent.match(/module-\d+-[\w-]+/g)).toEqual([
    'module-00-virtio-ring',
    'module-01-virtio_blk',
    'module-02-virtio_net',
  ]);
});

test("a kernel that was given makes way for the system's own, and other settings stay", async (context) => {
  const { store, prepare } = await labWith(context, ext(context, INSTALLED));
  const given = { kernel: fileWith('k'), initrd: fileWith('i'), syntax: 'dracut', append: 'quiet' };
  await changeBootSettings(store, store.versions.get(PC), given);
  await prepare({ promote: false });
  expect(store.versions.get(PC).number).toBe(1);
  expect(bootSettingsOf(store.catalog, store.versions.get(PC, 2))).toEqual({ append: 'quiet', bootLayerId: null });
});

const ARM = Buffer.concat([Buffer.from('\x7fELF'), Buffer.alloc(14), Buffer.from([183, 0])]);
const menu = { 'grub/grub.cfg': 'menuentry a {\nlinux /vmlinuz-6.1 root=/dev/mapper/luks\ninitrd /initrd.img-6.1\n}' };

test.for([
  ['no kernel', (context) => ext(context, { 'etc/passwd': 'x' }), /No kernel was found/],
  [
    'an encrypted root',
    (context) =>
      partitioned(context, 'gpt', [ext(context, { ...kernels('.', '6.1'), ...menu }), marked('LUKS\xba\xbe')]),
    /LUKS/,
  ],
  [
    '/usr elsewhere',
    (context) => ext(context, { ...INSTALLED, 'etc/fstab': 'UUID=9 /usr ext4' }),
    /"\/usr" from a volume/,
  ],
  [
    'no apt',
    (context) => ext(context, without(INSTALLED, 'usr/bin/apt-get')),
    /neither apt nor dnf\. Install nbd-client/,
  ],
  ['no systemd', (context) => ext(context, without(INSTALLED, 'usr/lib/systemd/systemd')), /no systemd/],
  ['another processor', (context) => ext(context, { ...INSTALLED, 'usr/bin/env': ARM }), /not for x86-64/],
])('a system with %s is refused before a guest starts', async ([, diskOf, cause], context) => {
  const { prepare, state } = await labWith(context, diskOf(context), 'crash');
  const before = state();
  const { message } = await prepare().catch((error) => error);
  expect(message).toMatch(/^Cannot prepare version 1 of image pc\..* Nothing was changed\.$/);
  expect(message).toMatch(cause);
  expect(state()).toEqual(before);
});

test.for([
  [
    'the script fails',
    () => 'say E: no such package\nexit 100',
    /status 100\. Nothing was changed\..*no such package/s,
  ],
  ['an obstacle is left', () => 'say done', /could not be mended: The image has no nbd-client/],
  ['the result does not boot', (fit) => `become ${fit}\nwrite boot crash`, /trial boot failed.*Kernel panic/s],
])('nothing is published if %s, and the API says why', async ([, guestOf, cause], context) => {
  const { store, state } = await labWith(context, ext(context, INSTALLED), guestOf(extFile(context, FIT)));
  const before = state();
  const { body } = await (await serveWhole(store)).api('/api/operations/image/prepare', { name: 'pc' });
  expect(body.error).toMatch(cause);
  expect(state()).toEqual(before);
});
