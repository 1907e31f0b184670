// Takes a whole disk, or single files from it, out of the store.
import { existsSync } from 'node:fs';
import { EXPORT_FORMATS, exportUser } from '../../backup/export-user.js';
import { GlassdiskError } from '../../base/errors.js';
import { printable, quote } from '../../base/names.js';
import { formatSize } from '../../base/sizes.js';
import { shortTime } from '../../base/times.js';
import type { FilesOnDisk, ListedFile } from '../../netboot/files/user-files.js';
import type { Store } from '../../store/store.js';
import { choice, flag, type InputOf, onHost, text } from '../arguments.js';
import { table } from '../display.js';
import { type Effect, operation } from '../operation.js';
import { at, backupFolderOf, name } from '../shared.js';

const MAX_LISTED_FILES = 2000;
/** A file that the server sends passes through the store's disk, and then through a browser's memory. */
const MAX_SENT_BYTES = 2 ** 30;

export interface Listing {
  readonly files: readonly ListedFile[];
  /** How many files were left out. */
  readonly more: number;
  readonly notes: readonly string[];
}

const SOURCE = {
  name,
  path: text('[path]'),
  snapshot: text('--snapshot <snapshot>', 'read this snapshot instead of the disk'),
  from: onHost(text('--from <dir>', 'read the disk or snapshot in this backup')),
  fromBackup: flag('', 'go by the last good backup'),
  at,
  volume: text('--volume <volume>', "start the path at a partition's number, GROUP/VOLUME, LABEL=NAME or UUID=ID"),
};

/** A backup can be read although its store is gone. */
const effect = ({ from }: { from?: string }): Effect => (from === undefined ? 'reads' : 'reads-elsewhere');

async function sourceOf(store: Store, input: InputOf<typeof SOURCE>): Promise<FilesOnDisk> {
  const { name: user, path = '/', snapshot, volume, at } = input;
  return { user, path, snapshot, volume, at, backup: await backupFolderOf(store, input) };
}

export const DISK_FILES = [
  operation({
    name: 'disk export',
    summary: 'write a disk to a file',
    description:
      'Write a disk to a disk image, or to an archive for disk restore on another server. The machine may be ' +
      'running, and the file then has the disk as it was at one instant. For --rescue, it must be off.',
    examples: ['pc1 pc1.qcow2', 'pc1 pc1.archive --rescue'],
    arguments: {
      name,
      file: onHost(text('<file>')),
      format: choice(
        '--format <format>',
        "the file's format (default: chosen by its extension, or else raw)",
        EXPORT_FORMATS,
      ),
      rescue: flag('--rescue', 'continue past damage, and list the byte ranges that are lost'),
    },
    asks: true,
    async run({ name, file, format, rescue }, { store, confirm, dryRun, onProgress, note }) {
      if (dryRun && !existsSync(file)) await confirm?.(`This writes ${store.catalog.user(name).name} to ${file}.`);
      const onWarning = (line: string): void => note(`Warning: ${line}`);
      return exportUser(store, name, file, { format, rescue, confirm, onProgress, onWarning });
    },
  }),
  operation({
    name: 'disk files',
    summary: 'list the files in a folder on a disk, in a snapshot or in a backup',
    description:
      'List the files in a folder on a disk, by default the top one. The file system must be ext2, ext3, ext4, Btrfs or XFS. ' +
      'The machine may be running.',
    examples: ['pc1 /home/ada', 'pc1 /home/ada --snapshot before-exam'],
    arguments: SOURCE,
    effect,
    inThread: true,
    answers: `The first ${MAX_LISTED_FILES} \`files\`, how many \`more\` there are, and \`notes\`.`,
    async run(input, { store, terminal, note }): Promise<Listing> {
      const { listFiles } = await import('../../netboot/files/user-files.js');
      const { files, notes } = await listFiles(store, await sourceOf(store, input));
      for (const line of notes) note(line);
      const listed = terminal ? files : files.slice(0, MAX_LISTED_FILES);
      return { files: listed, more: files.length - listed.length, notes };
    },
    json: ({ files }) => files,
    show: ({ files }) =>
      table(files, 'The folder is empty.', {
        TYPE: ({ type }) => type,
        SIZE: ({ type, sizeBytes }) => (type === 'file' ? formatSize(sizeBytes ?? 0) : '-'),
        MODIFIED: ({ modifiedAt }) => (modifiedAt ? shortTime(modifiedAt) : '-'),
        NAME: (file) => printable(file.linkTo === undefined ? file.name : `${file.name} -> ${file.linkTo}`),
      }),
  }),
  operation({
    name: 'disk fetch',
    summary: 'copy a file or a folder from a disk, a snapshot or a backup',
    description:
      'Copy a file or a folder from a disk to the target, or into it if that is a folder. By default, it is the ' +
      'current folder. Nothing is replaced, and symbolic links are left out. The machine may be running.',
    examples: ['pc1 /home/ada/essay.odt', 'pc1 /home/ada ada-files --from /backup/glassdisk --at 2027-01-31'],
    arguments: { ...SOURCE, path: text('<path>'), target: onHost(text('[target]')) },
    effect,
    noRoute: 'It writes on the host. `POST /api/users/{name}/fetch` sends one file instead.',
    async run(input, { store, terminal, note }) {
      const { fetchFiles } = await import('../../netboot/files/user-files.js');
      const check = ({ type, sizeBytes }: { type?: string; sizeBytes: number }): void => {
        const advice = 'On the server, run: glassdisk disk fetch';
        if (type !== 'file') throw new GlassdiskError(`${quote(input.path)} is not a file. ${advice}`);
        if (sizeBytes > MAX_SENT_BYTES)
          throw new GlassdiskError(`${quote(input.path)} has over ${formatSize(MAX_SENT_BYTES)}. ${advice}`);
        if (store.space.take(sizeBytes)) throw new GlassdiskError(`The store has no room for a copy. ${advice}`);
      };
      const source = await sourceOf(store, input);
      const { notes, faults, report } = await fetchFiles(store, source, input.target ?? '.', terminal ? {} : { check });
      for (const line of [...notes, ...faults]) note(line);
      const failure = faults.length > 0 ? `Files and folders that were not fetched: ${faults.length}.` : undefined;
      return { report, failure };
    },
  }),
];
