// The commands that save, replace or drop what is on a user's disk.

import { type Command, Option } from 'commander';
import { isStoreFolder, restoreFromBackup } from '../../backup/restore-backup.js';
import { GlassdiskError } from '../../base/errors.js';
import { shortTime } from '../../base/times.js';
import { hasConditions, selectUsers } from '../../store/catalog/selection.js';
import { snapshotsIn } from '../../store/catalog/snapshots.js';
import { imageOrGroupOf } from '../../store/catalog/versions.js';
import { measure } from '../../store/listings.js';
import { deleteSnapshots, deleteUsers } from '../../store/operations/delete-user.js';
import { resetUsers } from '../../store/operations/reset-user.js';
import { restoreFromFile } from '../../store/operations/restore-file.js';
import { restoreSnapshot } from '../../store/operations/restore-snapshot.js';
import { takeSnapshot, takeSnapshots } from '../../store/operations/take-snapshot.js';
import type { Store } from '../../store/store.js';
import { count } from '../arguments.js';
import { asking, type EraseFlags, yesOption } from '../confirm.js';
import { warnIfOpen } from '../notices.js';
import { example, printList, printOutcome, storedSize } from '../output.js';
import { withProgress } from '../progress.js';
import {
  forceOption,
  type ImageFileFlags,
  printWarning,
  readingImageFile,
  type SelectionFlags,
  withImageFileOptions,
  withSelectionOptions,
} from '../shared-options.js';
import { changingStore, creatingStore, readingStore, withStore } from '../with-store.js';
import { addExportCommand } from './user-export.js';

interface RestoreFlags extends EraseFlags, ImageFileFlags {
  from?: string;
  user?: string;
  group?: string;
  image?: string;
}

interface SnapshotFlags extends SelectionFlags {
  keep?: number;
}

export function addUserDiskCommands(user: Command): void {
  const withEraseOptions = (command: Command): Command => command.addOption(forceOption()).addOption(yesOption());

  withEraseOptions(withSelectionOptions(user.command('reset [names...]')))
    .summary('erase what users have written, and move them to the current version')
    .description(
      'Erase what the users have written, and move them to the current version of their image or group. For a ' +
        'persistent user, aside restore can undo this for a week. All of the users are reset, or none. Their ' +
        'disks must have no connection, and machines are refused while the command runs.',
    )
    .addHelpText('after', example('disk reset pc1 pc2', 'disk reset --in-room lab1 --dry-run'))
    .action((users: string[], flags: EraseFlags & SelectionFlags) =>
      changingStore(user, flags, async (store) => {
        const names = selectUsers(store.catalog, { ...flags, users });
        printOutcome(await resetUsers(store, names, { ...asking(flags), dryRun: flags.dryRun }));
      }),
    );

  withSelectionOptions(user.command('snapshot [name] [snapshot]'))
    .summary('keep a copy of what a user has written')
    .description(
      'Keep a copy of what a user has written, by default named after the time. The machine may be running. A ' +
        'snapshot takes room for what has changed since the previous one, which does not count towards the quota. ' +
        'With --in-room, --in-group, --in-class or --all, volatile users are left out, homes are included, and ' +
        "the only argument is the snapshots' name.",
    )
    .option('--keep <count>', 'delete all but this many of the snapshots that were taken with --keep', count)
    .addHelpText('after', example('disk snapshot pc1 before-exam', 'disk snapshot --all --keep 7'))
    .action((first: string | undefined, second: string | undefined, flags: SnapshotFlags) =>
      changingStore(user, flags, (store) => runSnapshot(store, [first, second], flags)),
    );

  user
    .command('snapshots [name]')
    .description('list the snapshots, of one user or of all')
    .option('--json', 'print JSON')
    .addHelpText('after', example('disk snapshots pc1'))
    .action((name: string | undefined, { json }: { json?: boolean }) =>
      readingStore(user, (store) => listSnapshots(store, name, json)),
    );

  withImageFileOptions(withEraseOptions(user.command('restore <name> [snapshot]')))
    .summary('restore a disk from a snapshot, a file or a backup')
    .description(
      'Put a disk back to a snapshot, by default its newest, and to the version and size that it had then. ' +
        'With --from, give the disk the contents of a file, or those that it has in a backup, instead. For a persistent user, aside restore can undo' +
        ' this for a week. The disk must have no connection, and machines are refused while the command runs.',
    )
    .option(
      '--from <file>',
      "an archive from user export, a disk image, or a backup's folder; the user is created if need be",
    )
    .option('--user <name>', "the disk's name in the backup (default: this user's own copy, whatever it was called)")
    .addOption(new Option('--group <group>', 'the group to put a new user on').conflicts('image'))
    .option('--image <image>', 'the image to put a new user on')
    .addHelpText(
      'after',
      example(
        'disk restore pc1 before-exam',
        'disk restore pc1 --from pc1.archive',
        'disk restore pc1 --from /backup/glassdisk',
      ),
    )
    .action((name: string, snapshot: string | undefined, flags: RestoreFlags) =>
      (flags.from === undefined ? withStore : creatingStore)(user, (store) => runRestore(store, name, snapshot, flags)),
    );

  addExportCommand(user);

  withEraseOptions(withSelectionOptions(user.command('delete [name] [snapshot]')))
    .summary('delete users with their snapshots and machines, or just a snapshot')
    .description(
      'Delete a user with its snapshots and machines, or just the named snapshot. To delete a user, its disk ' +
        'must have no connection. With --in-room, --in-group, --in-class or --all, all of those users are deleted or ' +
        'none, and an argument names a snapshot to delete from each instead.',
    )
    .addHelpText(
      'after',
      example('disk delete pc1', 'disk delete pc1 before-exam', 'disk delete --in-room lab1 before-exam'),
    )
    .action((first: string | undefined, second: string | undefined, flags: EraseFlags & SelectionFlags) =>
      changingStore(user, flags, async (store) => {
        const { names, snapshot } = usersAndSnapshot(store, [first, second], flags);
        const options = { ...asking(flags), dryRun: flags.dryRun };
        printOutcome(
          await (snapshot === undefined
            ? deleteUsers(store, names, options)
            : deleteSnapshots(store, names, snapshot, options)),
        );
      }),
    );
}

/** Reads `NAME [SNAPSHOT]`, or only `[SNAPSHOT]` where options choose the users. */
function usersAndSnapshot(
  { catalog }: Store,
  [first, second]: (string | undefined)[],
  flags: SelectionFlags,
  takesSnapshots = false,
): { names: string[]; snapshot: string | undefined } {
  if (!hasConditions(flags) && !flags.homes && first !== undefined) return { names: [first], snapshot: second };
  const purpose = takesSnapshots || first !== undefined ? 'snapshots' : 'changes';
  if ((hasConditions(flags) || flags.homes) && second === undefined)
    return { names: selectUsers(catalog, flags, purpose), snapshot: first };
  throw new GlassdiskError('Name one user, or give --all, --in-room, --in-group or --in-class.');
}

async function runSnapshot(store: Store, words: (string | undefined)[], flags: SnapshotFlags): Promise<void> {
  const { keep, dryRun } = flags;
  const { names, snapshot } = usersAndSnapshot(store, words, flags, true);
  await withProgress(async (onProgress) => {
    const options = { snapshot, keep, onProgress };
    const many = { ...options, skipsVolatile: hasConditions(flags), onWarning: printWarning };
    if (dryRun) printOutcome(await takeSnapshots(store, names, { ...many, dryRun }));
    else if (hasConditions(flags)) await takeSnapshots(store, names, { ...many, onTaken: printOutcome });
    else printOutcome(await takeSnapshot(store, names[0], options));
  });
}

async function runRestore(
  store: Store,
  name: string,
  snapshot: string | undefined,
  flags: RestoreFlags,
): Promise<void> {
  const { from, group = null, image = null } = flags;
  const imageOrGroup = imageOrGroupOf({ group, image });
  const isBackup = from !== undefined && isStoreFolder(from);
  if (flags.user !== undefined && !isBackup) throw new GlassdiskError("--user goes with --from and a backup's folder.");
  if (from === undefined) {
    if (imageOrGroup) throw new GlassdiskError('--group and --image go with --from.');
    printOutcome(
      await readingImageFile(flags, ({ onProgress }) =>
        restoreSnapshot(store, name, { snapshot, onProgress, ...asking(flags) }),
      ),
    );
    return;
  }
  if (snapshot !== undefined && !isBackup) throw new GlassdiskError('Give a snapshot or --from, not both.');
  const outcome = await readingImageFile(flags, (options) =>
    isBackup
      ? restoreFromBackup(store, name, from, { ...options, imageOrGroup, snapshot, user: flags.user, ...asking(flags) })
      : restoreFromFile(store, name, from, { ...options, imageOrGroup, ...asking(flags) }),
  );
  printOutcome(outcome);
  if (outcome.created) warnIfOpen(store, [name]);
}

async function listSnapshots(store: Store, name?: string, json?: boolean): Promise<void> {
  const listed = [];
  for (const { layerId, ...snapshot } of snapshotsIn(store.catalog, name)) {
    const version = store.versions.at(store.catalog.layer(layerId).parentId)?.number ?? null;
    listed.push({ ...snapshot, version, ...(await measure(store, layerId)) });
  }
  printList(listed, json, 'No snapshots. Take one with: glassdisk user snapshot NAME', {
    USER: (snapshot) => snapshot.user,
    SNAPSHOT: (snapshot) => snapshot.name,
    TAKEN: ({ createdAt }) => shortTime(createdAt),
    VERSION: ({ version }) => `${version ?? '-'}`,
    STORED: storedSize,
  });
}
