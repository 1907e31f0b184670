// The commands that list and fetch single files from a user's disk.
import type { Command } from 'commander';
import { GlassdiskError } from '../../base/errors.js';
import { printable } from '../../base/names.js';
import { formatSize } from '../../base/sizes.js';
import { shortTime } from '../../base/times.js';
import { type FilesOnDisk, fetchFiles, listFiles } from '../../netboot/files/user-files.js';
import type { Store } from '../../store/store.js';
import { example, printList, printOutcome } from '../output.js';
import { printNotes } from '../trace-input.js';
import { readingStore, withStore } from '../with-store.js';

interface SourceFlags {
  snapshot?: string;
  from?: string;
  volume?: string;
}

export function addFileCommands(user: Command): void {
  /** A backup can be read although its store is gone. */
  const reading = (flags: SourceFlags, use: (store: Store) => Promise<void>): Promise<void> =>
    flags.from === undefined ? readingStore(user, use) : withStore(user, use, { mode: 'read' });

  withSourceOptions(user.command('files <name> [path]'))
    .summary('list the files in a folder on a disk, in a snapshot or in a backup')
    .description(
      "List the files in a folder on a user's disk, by default the top one. The file system must be ext2, ext3 or " +
        'ext4. The machine may be running.',
    )
    .option('--json', 'print JSON')
    .addHelpText('after', example('disk files pc1 /home/ada', 'disk files pc1 /home/ada --snapshot before-exam'))
    .action((name: string, path: string | undefined, flags: SourceFlags & { json?: boolean }) =>
      reading(flags, async (store) => {
        const { files, notes } = await listFiles(store, sourceOf(name, path ?? '/', flags));
        printNotes(notes);
        printList(files, flags.json, 'The folder is empty.', {
          TYPE: ({ type }) => type,
          SIZE: ({ type, sizeBytes }) => (type === 'file' ? formatSize(sizeBytes ?? 0) : '-'),
          MODIFIED: ({ modifiedAt }) => (modifiedAt ? shortTime(modifiedAt) : '-'),
          NAME: (file) => printable(file.linkTo === undefined ? file.name : `${file.name} -> ${file.linkTo}`),
        });
      }),
    );

  withSourceOptions(user.command('fetch <name> <path> [target]'))
    .summary('copy a file or a folder from a disk, a snapshot or a backup')
    .description(
      "Copy a file or a folder from a user's disk to the target, or into it if that is a folder. By default, it is " +
        'the current folder. Nothing is replaced, and symbolic links are left out. The machine may be running.',
    )
    .addHelpText(
      'after',
      example('disk fetch pc1 /home/ada/essay.odt', 'disk fetch pc1 /home/ada ada-files --from /backup/glassdisk'),
    )
    .action((name: string, path: string, target: string | undefined, flags: SourceFlags) =>
      reading(flags, async (store) => {
        const outcome = await fetchFiles(store, sourceOf(name, path, flags), target ?? '.');
        const { notes, faults } = outcome;
        printNotes([...notes, ...faults]);
        printOutcome(outcome);
        if (faults.length > 0) throw new GlassdiskError(`Files and folders that were not fetched: ${faults.length}.`);
      }),
    );
}

function withSourceOptions(command: Command): Command {
  return command
    .option('--snapshot <snapshot>', 'read this snapshot instead of the disk')
    .option('--from <dir>', "read the user's disk or snapshot in this backup")
    .option('--volume <volume>', "start the path at a partition's number, GROUP/VOLUME, LABEL=NAME or UUID=ID");
}

function sourceOf(user: string, path: string, { snapshot, from, volume }: SourceFlags): FilesOnDisk {
  return { user, path, snapshot, backup: from, volume };
}
