// Makes a command of each operation.
import { type Command, Option, Argument as Word } from 'commander';
import { GlassdiskError } from '../base/errors.js';
import type { Argument, ArgumentType } from '../operations/arguments.js';
import { OPERATIONS, TOPICS } from '../operations/list.js';
import { type Answered, effectOf, type Input, type Operation, perform } from '../operations/operation.js';
import { assignment, count, fraction, listOf, period, repeated, seconds, size, versionNumber } from './arguments.js';
import { configuredFiles } from './configured-files.js';
import { confirm, yesOption } from './confirm.js';
import { printOutcome } from './logged-command.js';
import { example, printJson } from './output.js';
import { readNewPassword, readPassword } from './password-input.js';
import { Progress } from './progress.js';
import { usingStore } from './with-store.js';

const PARSERS: Partial<Record<ArgumentType, (text: string, before: never) => unknown>> = {
  ...{ size, count, seconds, period, fraction },
  texts: repeated(String),
  sizeOrNone: (text) => (text === 'none' ? false : size(text)),
  counts: listOf(count),
  version: versionNumber,
  settings: (text, before?: object) => ({ ...before, ...Object.fromEntries([assignment(text)]) }),
};

/** The command under which a topic's commands go. */
export function topicOf(program: Command, name: string): Command {
  return program.commands.find((command) => command.name() === name) as Command;
}

export function addOperationCommands(program: Command): void {
  for (const [name, { summary, alias }] of Object.entries(TOPICS))
    program
      .command(name)
      .description(summary)
      .aliases(alias ? [alias] : []);
  for (const operation of OPERATIONS.filter(({ examples }) => examples.length > 0)) {
    const { name, alias, summary, description = summary, examples } = operation;
    const [first, second] = name.split(' ');
    const command = second === undefined ? program.command(first) : topicOf(program, first).command(second);
    command
      .summary(summary)
      .description(description)
      .aliases(alias ? [alias] : []);
    command.addHelpText('after', example(...examples.map((words) => `${name} ${words}`.trim())));
    const inputOf = addArguments(command, operation);
    if (operation.json) command.option('--json', 'print JSON');
    if (operation.asks) command.addOption(yesOption());
    command.action(() => runCommand(command, operation, inputOf()));
  }
}

/** Returns what reads them, once they have been parsed. */
function addArguments(command: Command, { arguments: declared }: Operation): () => Input {
  const keyOf = (field: string): string => new Option(declared[field].usage || `--${field}`).attributeName();
  const readers = Object.entries(declared).map(([field, argument]): [string, () => unknown] => {
    const { usage, help, conflicts = [], no } = argument;
    if (usage === '') return [field, () => undefined];
    if (!usage.startsWith('-')) {
      const at = command.addArgument(withValue(new Word(usage, help), argument)).registeredArguments.length - 1;
      return [field, () => command.processedArgs[at]];
    }
    const option = withValue(new Option(usage, help), argument).conflicts(conflicts.map(keyOf));
    command.addOption(option.makeOptionMandatory(argument.isRequired));
    if (no) command.option(`--no-${option.name()}`, no);
    return [field, () => command.getOptionValue(option.attributeName())];
  });
  return () =>
    Object.fromEntries(
      readers.flatMap(([field, read]) => {
        const value = read();
        // Commander has no way to give null.
        return value === undefined ? [] : [[field, value === false && declared[field].type !== 'flag' ? null : value]];
      }),
    );
}

function withValue<Part extends Word | Option>(part: Part, { type, choices, default: usual }: Argument): Part {
  const parse = PARSERS[type];
  if (parse && !part.variadic) part.argParser(parse as (text: string) => unknown);
  if (choices) part.choices(choices);
  if (usual !== undefined) part.default(usual);
  return part;
}

function runCommand(command: Command, operation: Operation, input: Input): Promise<void> {
  const flags = command.opts<{ json?: boolean; yes?: boolean }>();
  return usingStore(command, effectOf(operation, input), async (store) => {
    const progress = new Progress();
    const answer = await perform(operation, input, {
      store,
      onProgress: progress.onProgress,
      confirm: (consequence) => confirm(flags, consequence),
      note(line) {
        progress.clear();
        console.error(line);
      },
      terminal: {
        ...{ readPassword, readNewPassword },
        configuredFiles: () => configuredFiles(command.parent as Command),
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
