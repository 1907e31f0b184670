// Makes an installed system fit for a network boot.
import { flag, version } from '../arguments.js';
import { operation } from '../operation.js';
import { name } from '../shared.js';
import { GUEST, withGuests } from './guests.js';

export const IMAGE_PREPARE = operation({
  name: 'image prepare',
  summary: 'make an installed Linux fit for booting from the network, as a new version',
  description:
    'Remove the obstacles that `image boot` names, in a virtual machine, and boot the result from the network. ' +
    'If that reaches its login, it becomes the current version. The old version is not changed.',
  examples: ['ubuntu --dry-run', 'ubuntu'],
  arguments: {
    name,
    version: version('[version]', 'the version to start from (default: the current one)'),
    promote: flag('--no-promote', 'only publish the new version, so that you can try it first'),
    ...GUEST,
  },
  plans: true,
  async run({ name, version: number, promote, ...guest }, context) {
    const { prepareImage } = await import('../../netboot/obstacles/prepare-image.js');
    const { store, dryRun } = context;
    const base = await store.catalog.read(() => store.versions.get({ kind: 'image', name }, number));
    if (dryRun) return prepareImage(store, base, { dryRun });
    return withGuests('preparing an image', guest, context, (options) =>
      prepareImage(store, base, { ...options, promote }),
    );
  },
});
