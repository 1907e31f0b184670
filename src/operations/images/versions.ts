// Chooses among the versions of an image or a group, looks after them, and deletes them.
import { someOf } from '../../base/names.js';
import { formatSize } from '../../base/sizes.js';
import { shortTime } from '../../base/times.js';
import type { WarmStatus } from '../../server/warm-up/warm-job.js';
import type { Version } from '../../store/catalog/versions.js';
import { layerTree } from '../../store/layer-tree.js';
import { collectGarbage } from '../../store/operations/collect-garbage.js';
import { deleteImageOrGroup, deleteVersion } from '../../store/operations/delete-version.js';
import { promoteVersion, rollBackVersion, tryVersion } from '../../store/operations/switch-version.js';
import { flag, onHost, text, texts, version } from '../arguments.js';
import { storedSize, table } from '../display.js';
import { operation } from '../operation.js';
import { askServer, forBothKinds, IMAGE_FILE, name, readingImageFile } from '../shared.js';

const CURRENT = 'The number of the `current` version.';

function describeWarmth(what: string, { expectedBytes, residentBytes }: WarmStatus): string {
  if (expectedBytes === 0) return `The server has not seen ${what} boot yet, so it has nothing to load.`;
  if (residentBytes === expectedBytes)
    return `The cache has all ${formatSize(expectedBytes)} that boots read of ${what}.`;
  return `The cache has ${formatSize(residentBytes)} of the ${formatSize(expectedBytes)} that boots read of ${what}. It has no room for the rest.`;
}

const OF_EACH_KIND = forBothKinds((kind, sample) => [
  operation({
    name: `${kind} versions`,
    summary: 'list the versions, and who is on each',
    examples: [sample],
    arguments: { name },
    effect: 'reads',
    async run({ name }, { store }) {
      await store.catalog.read(() => store.catalog[kind](name));
      return (await layerTree(store)).versions.filter((each) => each.kind === kind && each.name === name);
    },
    show: (versions) =>
      table(versions, '', {
        VERSION: ({ number, current }) => `${number}${current ? ' (current)' : ''}`,
        PUBLISHED: ({ createdAt }) => shortTime(createdAt),
        ...(kind === 'group' && { IMAGE: ({ on }) => `${on?.name} v${on?.number}` }),
        STORED: storedSize,
        DISKS: ({ users }) => someOf(users) || '-',
        'TRIED BY': ({ triedBy }) => someOf(triedBy) || '-',
        NOTE: ({ note }) => note.replace(/\p{Cc}+/gu, ' '),
      }),
  }),
  operation({
    name: `${kind} try`,
    summary: 'give some disks a version other than the current one',
    examples: [`${sample} 2 pc1 pc2`],
    arguments: {
      name,
      version: version('<version>', 'the version to try; naming the current one ends the trial'),
      disks: texts('<disks...>'),
    },
    answers: CURRENT,
    run: ({ name, version, disks = [] }, { store }) => tryVersion(store, { kind, name }, version, disks),
  }),
  operation({
    name: `${kind} promote`,
    summary: 'make a version the current one; running machines keep theirs',
    examples: [sample],
    arguments: { name, version: version('[version]', 'the version (default: the newest)') },
    answers: CURRENT,
    run: ({ name, version }, { store }) => promoteVersion(store, { kind, name }, version),
  }),
  operation({
    name: `${kind} rollback`,
    summary: 'go back to the version that was current before',
    examples: [sample],
    arguments: { name },
    answers: CURRENT,
    run: ({ name }, { store }) => rollBackVersion(store, { kind, name }),
  }),
  operation({
    name: `${kind} warm`,
    summary: "load what earlier boots have read into the server's cache, and wait for that",
    examples: [sample],
    arguments: { name, version: version('[version]', 'the version (default: the current one)') },
    effect: 'reads-elsewhere',
    answers: 'Within about 2 s: `expectedBytes`, `residentBytes` and `done`. Repeat it until `done` is true.',
    async run({ name, version }, { store, live }) {
      if (live) return live.server.warmUp.warm({ kind, name }, version);
      const whenStopped = 'No server is running on this store, so there is no cache to warm.';
      let status: WarmStatus;
      do status = await askServer(store, whenStopped, `/api/${kind}s/${encodeURIComponent(name)}/warm`, { version });
      while (!status.done);
      return status;
    },
    show: (status, { name }) => describeWarmth(`the ${kind} ${name}`, status),
  }),
  operation({
    name: `${kind} repair`,
    summary: 'repair damaged blocks from a disk image that has good copies of them',
    examples: [`${sample} ${sample}.qcow2`],
    arguments: { name, file: onHost(text('<file>')), ...IMAGE_FILE },
    async run({ name, file, ...reading }, context) {
      const { repairFromFile } = await import('../../backup/recovery/repair.js');
      const { repairedBlocks, damagedBlocks } = await readingImageFile(reading, context, (options) =>
        repairFromFile(context.store, { kind, name }, file, options),
      );
      if (repairedBlocks + damagedBlocks === 0) return { report: [`The ${kind} ${name} has no damaged blocks.`] };
      const failure = `Blocks that are still damaged: ${damagedBlocks}. ${file} has other bytes there, as another version would.`;
      return { report: [`Blocks repaired: ${repairedBlocks}.`], ...(damagedBlocks > 0 && { failure }) };
    },
  }),
  operation({
    name: `${kind} delete`,
    summary: 'delete one version or all of them; a version that is in use is refused',
    examples: [`${sample} 1`, sample],
    arguments: { name, version: version('[version]', 'the version (default: every version, and the name too)') },
    asks: true,
    inThread: true,
    run: async ({ name, version }, { store, confirm }) =>
      version === undefined
        ? deleteImageOrGroup(store, { kind, name }, { confirm })
        : deleteVersion(store, store.versions.get({ kind, name }, version), { confirm }),
  }),
]);

export const VERSION_USE = [
  ...OF_EACH_KIND,
  operation({
    name: 'gc',
    summary: 'delete the versions that nothing uses',
    examples: ['--dry-run', '--yes'],
    arguments: { all: flag('--all', 'also delete versions that a rollback needs, and those not yet promoted') },
    asks: true,
    plans: true,
    inThread: true,
    async run({ all }, context) {
      const { unused, kept, ...outcome } = await collectGarbage(context.store, { ...context, all });
      const named = ({ kind, name, number }: Version): object => ({ kind, name, number });
      const reasons = kept.map(({ version, because }) => ({ ...named(version), because }));
      return { unused: unused.map(named), kept: reasons, ...outcome };
    },
    json: ({ unused, kept }) => ({ unused, kept }),
  }),
];
