// The command that backs a store up.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { Command } from 'commander';
import { backUp } from '../../backup/back-up.js';
import { GlassdiskError } from '../../base/errors.js';
import { savedSetting } from '../../server/settings.js';
import type { Store } from '../../store/store.js';
import { CONFIG_FILE, RECORD_FILE } from '../install/installation.js';
import { example, printOutcome } from '../output.js';
import { withProgress } from '../progress.js';
import { withStore } from '../with-store.js';

/** What the server reads from a folder of certificates. An authority's key may lie there too, and is not its business. */
const PEM_FILES = ['ca-cert', 'server-cert', 'server-key', 'client-cert', 'client-key'].map((name) => `${name}.pem`);

export function addBackupCommand(program: Command): void {
  program
    .command('backup <dir>')
    .summary('copy the whole store to a folder, while machines run')
    .description(
      'Copy the store to a folder, which check and serve then take as a store. It runs with or without the server, ' +
        'and cuts nobody off. A later run copies only what has changed, and replaces the previous backup in one ' +
        'step. The folder must be new, empty, or a backup of this store. The configuration file and the keys that ' +
        'it names are copied too.',
    )
    .option(
      '--force',
      'replace a backup that has been served and written to, or go on although its disk is not mounted',
    )
    .addHelpText('after', example('backup /backup/glassdisk'))
    .action((folder: string, { force }: { force?: boolean }) =>
      withStore(program, async (store) => {
        const hostFiles = hostFilesOf(program, store);
        const outcome = await withProgress((onProgress) => backUp(store, folder, { force, hostFiles, onProgress }));
        printOutcome(outcome);
        for (const fault of outcome.faults) console.log(fault);
        if (outcome.faults.length > 0) {
          throw new GlassdiskError(
            `Layers that keep their copy from the previous backup: ${outcome.faults.length}. Run: glassdisk check`,
          );
        }
      }),
    );
}

/** The configuration file, the files that it names, and those of custom policies. */
function hostFilesOf(program: Command, { catalog }: Store): string[] {
  const { config } = program.opts<{ config?: string }>();
  const serve = program.commands.find((command) => command.name() === 'serve') as Command;
  const named = serve.options.flatMap((option) => {
    const path: string | undefined = serve.getOptionValue(option.attributeName());
    if (path && option.flags.endsWith('<file>')) return [path];
    return path && option.flags.endsWith('<dir>') ? PEM_FILES.map((name) => join(path, name)).filter(existsSync) : [];
  });
  return [
    ...(config ? [config] : []),
    ...(config === CONFIG_FILE && existsSync(RECORD_FILE) ? [RECORD_FILE] : []),
    ...named,
    ...Object.values(savedSetting(catalog, 'policyFiles') ?? {}),
  ];
}
