// Shows or changes the kernel, initrd and command line of a network boot.
import { SYNTAXES } from '../../netboot/boot-settings.js';
import { choice, flag, onHost, text, version } from '../arguments.js';
import { operation } from '../operation.js';
import { name } from '../shared.js';

const SETTINGS = {
  append: text('--append <arguments>', 'more arguments for the kernel command line'),
  release: text('--release <release>', "which of the image's kernels to boot: a release, a flavour, or auto"),
  kernel: onHost(text('--kernel <file>', "a kernel to use instead of those in the image's /boot")),
  initrd: onHost(text('--initrd <file>', 'the initrd that goes with --kernel')),
  syntax: choice(
    '--syntax <name>',
    'the tool that made the initrd, which decides the form of the command line',
    SYNTAXES,
  ),
  root: text('--root <device>', 'the root file system, such as /dev/nbd0p2, or auto'),
  san: flag('--san', "run the disk's own boot loader over iSCSI, as Windows needs; the server must have --iscsi", {
    no: 'go back to loading the kernel from the server',
  }),
  reset: flag('--reset', 'clear the earlier settings first'),
};

const changesAny = (input: object): boolean => Object.keys(input).some((field) => field in SETTINGS);

export const IMAGE_BOOT = operation({
  name: 'image boot',
  summary: 'show or change how machines start from an image over the network',
  examples: ['debian', 'debian --release 6.1.0-18-amd64', "debian --append 'quiet console=ttyS0'", 'windows --san'],
  arguments: {
    name,
    version: version(
      '[version]',
      'the version; those published from it inherit the settings (default: the current one)',
    ),
    ...SETTINGS,
  },
  effect: (input) => (changesAny(input) ? 'changes' : 'reads'),
  inThread: true,
  async run({ name, version: number, ...changes }, context) {
    const { store, terminal } = context;
    const { describeBoot, changeBoot } = await import('./boot-description.js');
    const version = store.versions.get({ kind: 'image', name }, number);
    const logged = changesAny(changes) ? [await changeBoot(store, version, changes)] : [];
    // The change stands even if the version then turns out to have no kernel.
    terminal?.print({ report: [], logged });
    return { ...(await describeBoot(version, context)), logged: terminal ? [] : logged };
  },
  json: ({ report: _report, logged: _logged, ...facts }) => facts,
});
