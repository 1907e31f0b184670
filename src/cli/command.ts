// Makes a command from its declaration. Operations are declared in the same words, and so become commands too.

import { type Command, InvalidArgumentError, Option, Argument as Word } from 'commander';
import { messageOf } from '../base/errors.js';
import { type Argument, type Arguments, flag, type InputOf } from '../operations/arguments.js';
import type { Input, Operation } from '../operations/operation.js';
import { PARSERS } from './arguments.js';

export interface Declaration<Declared extends Arguments = Arguments>
  extends Pick<Operation, 'name' | 'alias' | 'summary' | 'description'> {
  /** Each is what follows the name: by default, nothing. */
  readonly examples?: readonly string[];
  readonly arguments?: Declared;
  /** For the help, after the options. */
  readonly more?: string;
  run(input: InputOf<Declared>, program: Command): unknown;
}

export const json = flag('--json', 'print JSON');

export function command<Declared extends Arguments>(declaration: Declaration<Declared>): Declaration {
  return declaration as Declaration;
}

export function commandNamed(program: Command, name: string): Command {
  return program.commands.find((each) => each.name() === name) as Command;
}

export function addCommand(program: Command, declaration: Declaration): void {
  const { name, alias, summary, description = summary, examples = [''], more = '', run } = declaration;
  const [first, second] = name.split(' ');
  const added = second === undefined ? program.command(first) : commandNamed(program, first).command(second);
  if (alias) added.alias(alias);
  const lines = examples.map((words) => `  glassdisk ${name} ${words}`.trimEnd());
  added.summary(summary).description(description);
  added.addHelpText('after', `${more}\nExample:\n${lines.join('\n')}`);
  const inputOf = addArguments(added, declaration.arguments ?? {});
  added.action(async () => void (await run(inputOf(), program)));
}

/** Returns what reads them, once they have been parsed. */
function addArguments(command: Command, declared: Arguments): () => Input {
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

function withValue<Part extends Word | Option>(part: Part, argument: Argument): Part {
  const { type, choices, default: usual, parse = PARSERS[type] } = argument;
  if (parse && !part.variadic)
    part.argParser((text, before) => {
      try {
        return parse(text, before as never);
      } catch (error) {
        // Commander's own error names the option.
        throw new InvalidArgumentError(messageOf(error));
      }
    });
  if (choices) part.choices(choices);
  if (parse && typeof usual === 'string') part.default(parse(usual, undefined as never), usual);
  else if (usual !== undefined) part.default(usual);
  return part;
}
