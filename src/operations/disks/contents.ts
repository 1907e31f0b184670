// Saves, replaces or drops what is on disks.
import { isStoreFolder } from '../../backup/history/open-backup.js';
import { GlassdiskError } from '../../base/errors.js';
import { shortTime } from '../../base/times.js';
import { hasConditions } from '../../store/catalog/selection.js';
import { snapshotsIn } from '../../store/catalog/snapshots.js';
import { imageOrGroupOf } from '../../store/catalog/versions.js';
import { deleteSnapshots, deleteUsers } from '../../store/operations/delete-user.js';
import { resetUsers } from '../../store/operations/reset-user.js';
import { restoreSnapshots } from '../../store/operations/restore-snapshot.js';
import { takeSnapshot, takeSnapshots } from '../../store/operations/take-snapshot.js';
import { count, flag, type InputOf, onHost, text, texts } from '../arguments.js';
import { storedSize, table } from '../display.js';
import { type Context, operation } from '../operation.js';
import {
  at,
  backupFolderOf,
  CONDITIONS,
  chosenDisks,
  force,
  IMAGE_FILE,
  readingImageFile,
  warnIfOpen,
} from '../shared.js';

const DISKS_AND_SNAPSHOT = {
  name: text('[name]'),
  snapshot: text('[snapshot]'),
  disks: texts('', 'several names, in place of name'),
  ...CONDITIONS,
};

/** In a command whose options choose the disks, the only word is the snapshot's name. */
async function disksAndSnapshot(
  input: InputOf<typeof DISKS_AND_SNAPSHOT>,
  { store, terminal }: Context,
  takesSnapshots = false,
): Promise<{ disks: string[]; snapshot?: string }> {
  const isShifted = terminal && (hasConditions(input) || input.homes);
  if (terminal && (isShifted ? input.snapshot !== undefined : input.name === undefined))
    throw new GlassdiskError('Name one disk, or give --all, --in-room, --in-group or --in-class.');
  if (input.name !== undefined && input.disks) throw new GlassdiskError('Give name or disks, not both.');
  const [name, snapshot] = isShifted ? [undefined, input.name] : [input.name, input.snapshot];
  const purpose = takesSnapshots || snapshot !== undefined ? 'snapshots' : 'changes';
  const disks = name === undefined ? input.disks : [name];
  return { disks: await chosenDisks(store, { ...input, disks }, purpose), snapshot };
}

async function persistentDisks(
  input: InputOf<typeof DISKS_AND_SNAPSHOT>,
  context: Context,
): ReturnType<typeof disksAndSnapshot> {
  const { catalog } = context.store;
  const { disks, snapshot } = await disksAndSnapshot(input, context, true);
  const persistent = input.disks ?? (await catalog.read(() => disks.filter((name) => !catalog.user(name).volatile)));
  if (persistent.length === 0)
    throw new GlassdiskError('None of these disks is persistent, so there is nothing to restore.');
  return { disks: persistent, snapshot };
}

export const DISK_CONTENTS = [
  operation({
    name: 'disk reset',
    summary: 'erase what was written on disks, and move them to the current version',
    description:
      'Erase what was written on the disks, and move them to the current version of their image or group. For a ' +
      'persistent disk, aside restore can undo this for a week. All of them are reset, or none. They must have no ' +
      'connection, and machines are refused while the command runs.',
    examples: ['pc1 pc2', '--in-room lab1 --dry-run'],
    arguments: { disks: texts('[names...]'), ...CONDITIONS, force },
    asks: true,
    plans: true,
    async run(input, context) {
      const disks = await chosenDisks(context.store, input);
      return { disks, ...(await resetUsers(context.store, disks, { ...context, force: input.force })) };
    },
  }),
  operation({
    name: 'disk snapshot',
    summary: 'keep a disk as it is now',
    description:
      'Keep a disk as it is now, by default under a name made from the time. The machine may be running. Nothing is ' +
      'copied: a snapshot takes room only as blocks change, and that does not count towards the quota. ' +
      'With --in-room, --in-group, --in-class or --all, volatile disks are left out, homes are included, and ' +
      "the only argument is the snapshots' name.",
    examples: ['pc1 before-exam', '--all --keep 7'],
    arguments: {
      ...DISKS_AND_SNAPSHOT,
      keep: count('--keep <count>', 'delete all but this many of the snapshots that were taken with --keep'),
      skipVolatile: flag('', 'leave out volatile disks (default: unless they are named)'),
    },
    plans: true,
    answers: 'For one `name`, the name of its `snapshot`.',
    async run(input, context) {
      const { dryRun, onProgress, terminal, note, live } = context;
      const { disks, snapshot } = await disksAndSnapshot(input, context, true);
      const { keep, skipVolatile: skipsVolatile = hasConditions(input) } = input;
      const options = { snapshot, keep, onProgress, dryRun, skipsVolatile };
      if (!dryRun && !input.disks && !hasConditions(input)) return takeSnapshot(context.store, disks[0], options);
      // They are committed one by one. To check all that was seen for each would take too long.
      const store = keep === undefined && live ? live.store : context.store;
      if (dryRun || !terminal) return { disks, ...(await takeSnapshots(store, disks, options)) };
      const onWarning = (line: string): void => note(`Warning: ${line}`);
      await takeSnapshots(store, disks, { ...options, onWarning, onTaken: terminal.print });
      return { report: [] };
    },
  }),
  operation({
    name: 'disk snapshots',
    summary: 'list the snapshots, of one disk or of all',
    examples: ['pc1'],
    arguments: { name: text('[name]') },
    effect: 'reads',
    async run({ name }, { store }) {
      const { catalog, versions } = store;
      const found = await catalog.read(() =>
        snapshotsIn(catalog, name).map(({ layerId, ...snapshot }) => {
          const layer = catalog.layer(layerId);
          return { ...snapshot, version: versions.at(layer.parentId)?.number ?? null, layer };
        }),
      );
      const listed = [];
      const measured = new Set<string>();
      for (const { layer, ...snapshot } of found) {
        // A disk that has not changed has the same layer in its next snapshot.
        const storedBytes = measured.has(layer.id) ? 0 : await store.storedBytes.of([store.filesOf(layer)]);
        listed.push({ ...snapshot, sizeBytes: layer.sizeBytes, storedBytes });
        measured.add(layer.id);
      }
      return listed;
    },
    show: (snapshots) =>
      table(snapshots, 'No snapshots. Take one with: glassdisk disk snapshot NAME', {
        DISK: ({ user }) => user,
        SNAPSHOT: ({ name }) => name,
        TAKEN: ({ createdAt }) => shortTime(createdAt),
        VERSION: ({ version }) => `${version ?? '-'}`,
        STORED: storedSize,
      }),
  }),
  operation({
    name: 'disk restore',
    summary: 'restore a disk from a snapshot, a file or a backup',
    description:
      'Put a disk back to a snapshot, by default its newest, and to the version and size that it had then. With ' +
      '--from, give it the contents of a file, or those that it has in a backup, instead. For a persistent disk, aside ' +
      'restore can undo this for a week. The disk must have no connection, and machines are refused while the command runs. ' +
      "With --in-room, --in-group, --in-class or --all, it restores the persistent disks among those, and the only argument is the snapshots' name.",
    examples: [
      'pc1 before-exam',
      '--in-class 7a before-exam',
      'pc1 --from pc1.archive',
      'pc1 --from /backup/glassdisk --at 2027-01-31',
    ],
    arguments: {
      ...DISKS_AND_SNAPSHOT,
      from: onHost(
        text(
          '--from <file>',
          "an archive from disk export, a disk image, or a backup's folder; the disk is created if need be",
        ),
      ),
      fromBackup: flag('', 'go by the last good backup'),
      at,
      user: text('--user <name>', "the disk's name in the backup (default: its own copy, whatever that was called)"),
      group: text('--group <group>', 'the group to put a new disk on', { conflicts: ['image'] }),
      image: text('--image <image>', 'the image to put a new disk on'),
      ...IMAGE_FILE,
      force,
    },
    effect: ({ from }) => (from === undefined ? 'changes' : 'creates'),
    asks: true,
    inThread: ({ fromBackup, at }) => fromBackup === true || at !== undefined,
    async run(input, context) {
      const { store, confirm, dryRun } = context;
      const { user, at, force, group = null, image = null } = input;
      const isMany = hasConditions(input) || input.homes || input.disks !== undefined || input.name === undefined;
      const { disks, snapshot } = isMany
        ? await persistentDisks(input, context)
        : { ...input, disks: [input.name as string] };
      const [name] = disks;
      const from = await backupFolderOf(store, input);
      const isBackup = from !== undefined && (input.fromBackup || at !== undefined || isStoreFolder(from));
      const imageOrGroup = imageOrGroupOf({ group, image });
      if (user !== undefined && !isBackup) throw new GlassdiskError("--user goes with --from and a backup's folder.");
      if (from === undefined && imageOrGroup) throw new GlassdiskError('--group and --image go with --from.');
      if (from !== undefined && snapshot !== undefined && !isBackup)
        throw new GlassdiskError('Give a snapshot or --from, not both.');
      if (isMany && (user !== undefined || imageOrGroup || (from !== undefined && !isBackup)))
        throw new GlassdiskError('A file, --user, --group and --image are for one disk. Name it.');
      return readingImageFile(input, context, async (reading) => {
        const options = { ...reading, snapshot, user, at, imageOrGroup, force, confirm, confirmsNew: dryRun };
        if (from === undefined) return restoreSnapshots(store, disks, options);
        if (isMany)
          return (await import('../../backup/restore-backup.js')).restoreAllFromBackup(store, disks, from, options);
        const restore = isBackup
          ? (await import('../../backup/restore-backup.js')).restoreFromBackup
          : (await import('../../store/operations/restore-file.js')).restoreFromFile;
        const outcome = await restore(store, name, from, options);
        if (outcome.created) await warnIfOpen(context, [name]);
        return outcome;
      });
    },
  }),
  operation({
    name: 'disk delete',
    summary: 'delete disks with their snapshots and machines, or just a snapshot',
    description:
      'Delete a disk with its snapshots and machines, or just the named snapshot. To be deleted, a disk must have no ' +
      'connection. With --in-room, --in-group, --in-class or --all, all of those disks are deleted or none, and an ' +
      'argument names a snapshot to delete from each instead.',
    examples: ['pc1', 'pc1 before-exam', '--in-room lab1 before-exam'],
    arguments: { ...DISKS_AND_SNAPSHOT, force },
    asks: true,
    plans: true,
    async run(input, context) {
      const { disks, snapshot } = await disksAndSnapshot(input, context);
      const outcome = await (snapshot === undefined
        ? deleteUsers(context.store, disks, { ...context, force: input.force })
        : deleteSnapshots(context.store, disks, snapshot, context));
      return { disks, ...outcome };
    },
  }),
];
