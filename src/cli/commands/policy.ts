// The command that lists cache policies. It needs no store, and so is no operation.
import type { Command } from 'commander';
import { knownPolicies, withPolicyLoaded } from '../../cache/policy-selection/custom-policies.js';
import { choosePolicy } from '../../cache/policy-selection/policy-choice.js';
import { topicOf } from '../operation-commands.js';
import { example, printDefinitions } from '../output.js';

export function addPolicyListCommand(program: Command): void {
  topicOf(program, 'policy')
    .command('list [name]')
    .description("list the policies, or one policy's parameters")
    .option('--json', 'print JSON')
    .addHelpText('after', example('policy list', 'policy list cpcs'))
    .action(async (given: string | undefined, { json }: { json?: boolean }) => {
      const name = given && choosePolicy(await withPolicyLoaded(given)).name;
      printDefinitions(knownPolicies(), name, json);
    });
}
