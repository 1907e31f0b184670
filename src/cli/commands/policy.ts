// The commands that list cache policies, switch to one, or run some as shadows.
import type { Command } from 'commander';
import { knownPolicies, withPolicyLoaded } from '../../cache/policy-selection/custom-policies.js';
import { choosePolicy } from '../../cache/policy-selection/policy-choice.js';
import { labelsOf, policyByNameOrFile } from '../../server/policy-files.js';
import { assignment, repeated } from '../arguments.js';
import { control } from '../logged-control.js';
import { example, printDefinitions, whenLive } from '../output.js';
import { creatingStore } from '../with-store.js';

export function addPolicyCommands(program: Command): void {
  const policy = program.command('policy').description('list cache policies, switch to one, or try some as shadows');

  policy
    .command('list [name]')
    .description("list the policies, or one policy's parameters")
    .option('--json', 'print JSON')
    .addHelpText('after', example('policy list', 'policy list cpcs'))
    .action(async (given: string | undefined, { json }: { json?: boolean }) => {
      const name = given && choosePolicy(await withPolicyLoaded(given)).name;
      printDefinitions(knownPolicies(), name, json);
    });

  policy
    .command('set <name>')
    .description('switch the policy, now and for later starts; connections and cached blocks are kept')
    .option('--param <name=value>', 'a parameter of the policy; repeatable', repeated(assignment))
    .addHelpText('after', example('policy set arc', 'policy set cpcs:sigma=0.2', 'policy set ./mine.js'))
    .action((name: string, { param = [] }: { param?: [string, number][] }) =>
      creatingStore(policy, async (store) => {
        const { label } = await policyByNameOrFile(store.catalog, name, Object.fromEntries(param));
        const { live } = await control(store, 'setPolicy', { policy: label });
        console.log(`The policy is ${label}${whenLive(live)}.`);
      }),
    );

  policy
    .command('shadow <names...>')
    .summary('count what other policies would hit on the live reads')
    .description(
      'Run up to eight policies as shadows, which count what they would hit on the live reads and hold no data.' +
        ' Give "off" to stop them.',
    )
    .addHelpText('after', example('policy shadow lru arc s3-fifo', 'policy shadow off'))
    .action((names: string[]) =>
      creatingStore(policy, async (store) => {
        const policies = names.join() === 'off' ? [] : await labelsOf(store.catalog, names.join().split(','));
        const { answer, live } = await control(store, 'setShadows', { policies });
        if (policies.length === 0) console.log('No policy runs in the shadow.');
        else
          console.log(
            `In the shadow${whenLive(live)}: ${answer.policies.join(', ')}. glassdisk stats shows how they do.`,
          );
      }),
    );
}
