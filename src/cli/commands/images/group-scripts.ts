// The commands for groups that a script defines.
import { type Command, Option } from 'commander';
import { GlassdiskError } from '../../../base/errors.js';
import { someOf } from '../../../base/names.js';
import { rebuildGroups } from '../../../netboot/group-scripts/build-group.js';
import type { GuestOptions } from '../../../netboot/group-scripts/guest.js';
import {
  readScriptFile,
  removeGroupScript,
  scriptOfGroup,
  setGroupScript,
} from '../../../netboot/group-scripts/script-text.js';
import { period } from '../../arguments.js';
import { asking, type YesFlag, yesOption } from '../../confirm.js';
import { example, printOutcome } from '../../output.js';
import { readingStore, withStore } from '../../with-store.js';

export interface GuestFlags {
  timeout?: number;
  kvm?: boolean;
}

export function withGuestOptions(command: Command): Command {
  return command
    .option('--timeout <time>', 'give up on a script after this long, such as 30m (default: 2h)', period)
    .option('--no-kvm', 'run the script on an emulated processor, for a host whose KVM does not work');
}

export function guestOptions({ timeout, kvm }: GuestFlags): GuestOptions {
  return { timeoutSeconds: timeout, kvm, onOutput: (line) => console.error(line) };
}

export function addScriptCommands(group: Command): void {
  group
    .command('script <name>')
    .description('show or change the script that defines a group, without running it')
    .option('--set <file>', 'give the group this script')
    .addOption(new Option('--remove', "delete the script, and keep the group's versions").conflicts('set'))
    .addOption(yesOption())
    .addHelpText('after', example('group script office > office.sh', 'group script office --set office.sh'))
    .action((name: string, { set, remove, ...flags }: YesFlag & { set?: string; remove?: boolean }) => {
      if (set !== undefined)
        return withStore(group, async (store) =>
          printOutcome(await setGroupScript(store, name, await readScriptFile(set))),
        );
      if (remove)
        return withStore(group, async (store) => printOutcome(await removeGroupScript(store, name, asking(flags))));
      return readingStore(group, ({ catalog }) => process.stdout.write(scriptOfGroup(catalog, name).script));
    });

  withGuestOptions(group.command('rebuild [names...]'))
    .summary("make groups again from their scripts, on their image's current version")
    .description(
      "Run each group's script on its image's current version, and make the result the group's current version. " +
        'Without names, this takes every group that has a script and is not up to date.',
    )
    .option('--no-promote', 'only publish the new versions, so that you can try them first')
    .addHelpText('after', example('group rebuild', 'group rebuild office --no-promote'))
    .action((names: string[], { promote, ...flags }: GuestFlags & { promote: boolean }) =>
      withStore(group, async (store) => {
        const outcome = await rebuildGroups(store, names, { ...guestOptions(flags), promote });
        printOutcome(outcome);
        if (outcome.failed.length > 0) throw new GlassdiskError(`Not rebuilt: ${someOf(outcome.failed)}.`);
      }),
    );
}
