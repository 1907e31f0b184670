// The commands that choose among versions and delete them, for images and groups alike.

import type { Command } from 'commander';
import { someOf } from '../../../base/names.js';
import { shortTime } from '../../../base/times.js';
import type { ImageOrGroup, Version } from '../../../store/catalog/versions.js';
import { layerTree } from '../../../store/layer-tree.js';
import { collectGarbage } from '../../../store/operations/collect-garbage.js';
import { deleteImageOrGroup, deleteVersion } from '../../../store/operations/delete-version.js';
import type { Outcome } from '../../../store/operations/operation.js';
import { promoteVersion, rollBackVersion, tryVersion } from '../../../store/operations/switch-version.js';
import type { Store } from '../../../store/store.js';
import { versionNumber } from '../../arguments.js';
import { asking, type YesFlag, yesOption } from '../../confirm.js';
import { logReport } from '../../logged-command.js';
import { example, printJson, printList, printOutcome, storedSize } from '../../output.js';
import { readingStore, withStore } from '../../with-store.js';
import { addRepairCommand } from './repair.js';
import { addWarmCommand } from './warm.js';

export function addVersionCommands(parent: Command, kind: ImageOrGroup['kind'], exampleName: string): void {
  const runChange = (change: (store: Store) => Promise<Outcome>): Promise<void> =>
    withStore(parent, async (store) => printOutcome(await change(store)));

  addRepairCommand(parent, kind, exampleName);
  addWarmCommand(parent, kind, exampleName);

  parent
    .command('versions <name>')
    .description('list the versions, and who is on each')
    .option('--json', 'print JSON')
    .addHelpText('after', example(`${kind} versions ${exampleName}`))
    .action((name: string, { json }: { json?: boolean }) =>
      readingStore(parent, (store) => listVersions(store, { kind, name }, json)),
    );

  parent
    .command('try')
    .argument('<name>')
    .argument('<version>', 'the version to try; naming the current one ends the trial', versionNumber)
    .argument('<users...>')
    .description('give some users a version other than the current one')
    .addHelpText('after', example(`${kind} try ${exampleName} 2 pc1 pc2`))
    .action((name: string, number: number, users: string[]) =>
      runChange((store) => tryVersion(store, { kind, name }, number, users)),
    );

  parent
    .command('promote')
    .argument('<name>')
    .argument('[version]', 'the version (default: the newest)', versionNumber)
    .description('make a version the current one; running machines keep theirs')
    .addHelpText('after', example(`${kind} promote ${exampleName}`))
    .action((name: string, number?: number) => runChange((store) => promoteVersion(store, { kind, name }, number)));

  parent
    .command('rollback <name>')
    .description('go back to the version that was current before')
    .addHelpText('after', example(`${kind} rollback ${exampleName}`))
    .action((name: string) => runChange((store) => rollBackVersion(store, { kind, name })));

  parent
    .command('delete')
    .argument('<name>')
    .argument('[version]', 'the version (default: every version, and the name too)', versionNumber)
    .description('delete one version or all of them; a version that is in use is refused')
    .addOption(yesOption())
    .addHelpText('after', example(`${kind} delete ${exampleName} 1`, `${kind} delete ${exampleName}`))
    .action((name: string, number: number | undefined, flags: YesFlag) =>
      runChange((store) =>
        number === undefined
          ? deleteImageOrGroup(store, { kind, name }, asking(flags))
          : deleteVersion(store, store.versions.get({ kind, name }, number), asking(flags)),
      ),
    );
}

export function addGcCommand(program: Command): void {
  program
    .command('gc')
    .description('delete the versions that nothing uses')
    .option('--all', 'also delete versions that a rollback needs, and those not yet promoted')
    .option('--dry-run', 'print what would be deleted, and change nothing')
    .option('--json', 'print JSON')
    .addOption(yesOption())
    .addHelpText('after', example('gc --dry-run', 'gc --yes'))
    .action(({ all, dryRun, json, ...flags }: YesFlag & { all?: boolean; dryRun?: boolean; json?: boolean }) =>
      (dryRun ? readingStore : withStore)(program, async (store) => {
        const outcome = await collectGarbage(store, { all, dryRun, ...asking(flags) });
        if (!json) return printOutcome(outcome);
        logReport(outcome.logged ?? outcome.report);
        const named = ({ kind, name, number }: Version): object => ({ kind, name, number });
        const kept = outcome.kept.map(({ version, because }) => ({ ...named(version), because }));
        return printJson({ unused: outcome.unused.map(named), kept });
      }),
    );
}

async function listVersions(store: Store, { kind, name }: ImageOrGroup, json?: boolean): Promise<void> {
  store.catalog[kind](name);
  const versions = (await layerTree(store)).versions.filter(
    (version) => version.kind === kind && version.name === name,
  );
  printList(versions, json, '', {
    VERSION: ({ number, current }) => `${number}${current ? ' (current)' : ''}`,
    PUBLISHED: ({ createdAt }) => shortTime(createdAt),
    ...(kind === 'group' && { IMAGE: ({ on }) => `${on?.name} v${on?.number}` }),
    STORED: storedSize,
    USERS: ({ users }) => someOf(users) || '-',
    'TRIED BY': ({ triedBy }) => someOf(triedBy) || '-',
    NOTE: ({ note }) => note.replace(/\p{Cc}+/gu, ' '),
  });
}
