// Backs the store up, and looks into the last backup.
import { savedSetting } from '../../server/settings.js';
import { flag, onHost, text } from '../arguments.js';
import { operation } from '../operation.js';
import { lastBackupFolder } from '../shared.js';

export const BACKUPS = [
  operation({
    name: 'backup',
    summary: 'copy the whole store to a folder, while machines run',
    description:
      'Copy the store to a folder, which check and serve then take as a store. It runs with or without the server, ' +
      'and cuts nobody off. A later run copies only what has changed, and replaces the previous backup in one ' +
      'step. The folder must be new, empty, or a backup of this store. The configuration file and the keys that ' +
      'it names are copied too.',
    examples: ['/backup/glassdisk'],
    arguments: {
      folder: onHost(text('<dir>')),
      force: flag(
        '--force',
        'replace a backup that has been served and written to, or go on although its disk is not mounted',
      ),
    },
    async run({ folder, force }, { store, terminal, onProgress }) {
      const { backUp } = await import('../../backup/back-up.js');
      const policyFiles = Object.values(savedSetting(store.catalog, 'policyFiles') ?? {});
      const hostFiles = [...(terminal?.configuredFiles() ?? []), ...policyFiles];
      const { report, logged = report, faults } = await backUp(store, folder, { force, hostFiles, onProgress });
      const failure = `Layers that keep their copy from the previous backup: ${faults.length}. Run: glassdisk check`;
      return { report: [...report, ...faults], logged, ...(faults.length > 0 && { failure }) };
    },
  }),
  operation({
    name: 'backup contents',
    summary: 'list what the last good backup can bring back',
    examples: [],
    effect: 'reads',
    inThread: true,
    answers:
      'Its `deletedPeople`, and its persistent `disks`, each with `name`, `sizeBytes`, `owner`, `isNameTaken` and ' +
      '`nameNow`, which is null if it was deleted.',
    async run(_, { store }) {
      const { withBackup } = await import('../../backup/restore-backup.js');
      const { contentsOfBackup } = await import('../../backup/copying/counterparts.js');
      return withBackup(store, await lastBackupFolder(store), (backup) => contentsOfBackup(store.catalog, backup));
    },
  }),
];
