// Makes a command of each operation.
import type { Command } from 'commander';
import { GlassdiskError } from '../base/errors.js';
import { flag } from '../operations/arguments.js';
import { OPERATIONS } from '../operations/list.js';
import { type Answered, effectOf, type Input, type Operation, perform } from '../operations/operation.js';
import { type Declaration, json } from './command.js';
import { configuredFiles } from './configured-files.js';
import { printOutcome } from './logged-command.js';
import { printJson } from './output.js';
import { Progress } from './progress.js';
import { confirm, readNewPassword, readPassword } from './questions.js';
import { usingStore } from './with-store.js';

const YES = flag('-y, --yes', 'do not ask first');

export const operationCommands = (): Declaration[] =>
  OPERATIONS.filter(({ examples }) => examples.length > 0).map((operation) => ({
    ...operation,
    arguments: { ...operation.arguments, ...(operation.json && { json }), ...(operation.asks && { yes: YES }) },
    run: ({ json, yes, ...input }, program) => runCommand(program, operation, input, { json, yes }),
  }));

function runCommand(program: Command, operation: Operation, input: Input, flags: Input): Promise<void> {
  return usingStore(program, effectOf(operation, input), async (store) => {
    const progress = new Progress();
    const answer = await perform(operation, input, {
      store,
      onProgress: progress.onProgress,
      confirm: async (consequence) => (flags.yes ? undefined : confirm(consequence)),
      note(line) {
        progress.clear();
        console.error(line);
      },
      terminal: {
        ...{ readPassword, readNewPassword },
        configuredFiles: () => configuredFiles(program),
        print(outcome) {
          progress.clear();
          printOutcome(outcome);
        },
      },
    }).finally(() => progress.clear());
    const { report = [], logged = report, failure } = answer as Answered;
    const { json, show } = operation;
    if (flags.json) printJson(json?.(answer));
    else if (show) console.log(show(answer, input, store));
    printOutcome({ report: flags.json || show ? [] : report, logged });
    if (failure) throw new GlassdiskError(failure);
  });
}
