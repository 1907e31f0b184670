// The command that lists cache policies. It needs no store, and so is no operation.
import { knownPolicies, withPolicyLoaded } from '../../cache/policy-selection/custom-policies.js';
import { choosePolicy } from '../../cache/policy-selection/policy-choice.js';
import { text } from '../../operations/arguments.js';
import { command, json } from '../command.js';
import { printDefinitions } from '../output.js';

export const POLICY_LIST = command({
  name: 'policy list',
  summary: "list the policies, or one policy's parameters",
  examples: ['', 'cpcs'],
  arguments: { given: text('[name]'), json },
  async run({ given, json }) {
    const name = given && choosePolicy(await withPolicyLoaded(given)).name;
    printDefinitions(knownPolicies(), name, json);
  },
});
