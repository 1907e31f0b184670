// Backs the store up, looks into a backup, and mends the store from it.

import { shortTime } from '../../base/times.js';
import { savedSetting } from '../../server/settings.js';
import { days, flag, onHost, text, texts } from '../arguments.js';
import { table } from '../display.js';
import { operation } from '../operation.js';
import { at, lastBackupFolder } from '../shared.js';

export const BACKUPS = [
  operation({
    name: 'backup',
    summary: 'copy the whole store to a folder, while machines run',
    description:
      'Copy the store to a folder, which check and serve then take as a store. It runs with or without the server, ' +
      'and cuts nobody off. A later run copies only what has changed, and keeps the earlier ones as its ' +
      'history. Each run also verifies a share of the folder. The folder must be new, empty, or a backup of this store. The configuration file and the keys that ' +
      'it names are copied too.',
    examples: ['/backup/glassdisk', '/backup/glassdisk --keep 30'],
    arguments: {
      folder: onHost(text('<dir>')),
      keep: days(
        '--keep <days>',
        'for how many days disks can be had as they were; 0 keeps only this run (default: 7)',
      ),
      verify: flag('--verify', 'verify and mend all of the folder, and not only a share'),
      force: flag(
        '--force',
        'replace a backup that has been served and written to, or go on although its disk is not mounted',
      ),
    },
    async run({ folder, force, keep, verify }, { store, terminal, onProgress }) {
      const { backUp } = await import('../../backup/back-up.js');
      const policyFiles = Object.values(savedSetting(store.catalog, 'policyFiles') ?? {});
      const hostFiles = [...(terminal?.configuredFiles() ?? []), ...policyFiles];
      const {
        report,
        logged = report,
        faults,
      } = await backUp(store, folder, { force, keepDays: keep, verifiesAll: verify, hostFiles, onProgress });
      const failure = `Layers that keep their copy from the previous backup, or have none: ${faults.length}. Run: glassdisk check`;
      return { report: [...report, ...faults], logged, ...(faults.length > 0 && { failure }) };
    },
  }),
  operation({
    name: 'backups',
    summary: "list the runs in a backup's history",
    examples: ['', '/backup/glassdisk'],
    arguments: { folder: onHost(text('[dir]')) },
    effect: ({ folder }) => (folder === undefined ? 'reads' : 'reads-elsewhere'),
    inThread: true,
    answers:
      'For each run, oldest first: `startedAt`, and the numbers of persistent `disks` and of `people`, which are null if it is damaged.',
    async run({ folder }, { store }) {
      const { historyOf } = await import('../../backup/history/listing.js');
      return historyOf(store, folder ?? (await lastBackupFolder(store)));
    },
    json: (runs) => runs,
    show: (runs) =>
      table(runs, 'That store has no runs of a backup.', {
        RUN: ({ startedAt }) => shortTime(startedAt),
        DISKS: ({ disks }) => `${disks ?? 'damaged'}`,
        PEOPLE: ({ people }) => `${people ?? 'damaged'}`,
      }),
  }),
  operation({
    name: 'backup contents',
    summary: 'list what the last good backup can bring back',
    examples: [],
    arguments: { at },
    effect: 'reads',
    inThread: true,
    answers:
      'Its `deletedPeople`, and its persistent `disks`, each with `name`, `sizeBytes`, `owner`, `isNameTaken` and ' +
      '`nameNow`, which is null if it was deleted. `runs` has the times that `at` takes. Without `at`, what was deleted ' +
      'before the last run is listed too, with the last run that has it in `at`. All that was deleted has `copies`: ' +
      'the `at` of each run that has it, and its `name` there. `notes` names the runs that cannot be read.',
    async run({ at }, { store }) {
      const { contentsOfHistory } = await import('../../backup/history/listing.js');
      return contentsOfHistory(store, await lastBackupFolder(store), at);
    },
  }),
  operation({
    name: 'repair',
    summary: 'mend damaged blocks from the backup',
    description:
      'Read the sealed layers of the named disks, images and groups, or of all, and mend each block that fails its ' +
      'checksum with the same block from the backup. Nothing else changes, and machines may be running.',
    examples: ['', 'home.pupil1 --from /backup/glassdisk'],
    arguments: {
      names: texts('[names...]'),
      from: onHost(text('--from <dir>', "the backup's folder (default: that of the last good backup)")),
    },
    inThread: true,
    async run({ names, from }, { store, onProgress }) {
      const { repairFromBackup } = await import('../../backup/recovery/repair.js');
      return repairFromBackup(store, from ?? (await lastBackupFolder(store)), { names, onProgress });
    },
  }),
];
