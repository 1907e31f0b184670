// The command reference, made from the same definitions as `--help`.
import type { Command } from 'commander';
import { createProgram } from '../../src/cli/program.js';
import { code, page, sentence, table } from './markdown.js';

export function commandsPage(): string {
  const program = createProgram();
  const contents = program.commands.map((command) => [
    `[${code(command.name())}](#${command.name()})`,
    sentence(command.summary() || command.description()),
  ]);
  return page('Commands', [
    'This page has the same text as `--help`. [Installing](../lab/install.md#rules-for-all-commands) has the rules that all commands\n' +
      'share, and [Terms](../terms.md) explains the words.',
    table(['Command', 'Purpose'], contents),
    'Every command takes these options:',
    optionsTable(program),
    ...program.commands.flatMap((command) => sectionFor(command, [])),
  ]);
}

function sectionFor(command: Command, parents: readonly string[]): string[] {
  const path = [...parents, command.name()];
  const heading = `${'#'.repeat(path.length + 1)} ${path.join(' ')}`;
  const description = sentence(command.description());
  if (command.commands.length > 0)
    return [heading, description, ...command.commands.flatMap((child) => sectionFor(child, path))];
  return [
    heading,
    code(`glassdisk ${path.join(' ')} ${command.usage()}`),
    description,
    argumentsTable(command),
    optionsTable(command),
    ['```sh', ...examplesOf(command), '```'].join('\n'),
  ];
}

function argumentsTable(command: Command): string {
  const help = command.createHelp();
  const rows = command.registeredArguments
    .filter(({ description }) => description)
    .map((argument) => [code(argument.name()), sentence(help.argumentDescription(argument))]);
  return table(['Argument', 'Meaning'], rows);
}

function optionsTable(command: Command): string {
  const help = command.createHelp();
  const rows = command.options
    .filter((option) => option.name() !== 'version')
    .map((option) => [
      code(option.flags),
      `${option.mandatory ? 'Required. ' : ''}${sentence(help.optionDescription(option))}`,
    ]);
  return table(['Option', 'Meaning'], rows);
}

/** Commander keeps added help text private, so the examples are read back from the printed help. */
function examplesOf(command: Command): string[] {
  const printed: string[] = [];
  command.configureOutput({ writeOut: (text) => printed.push(text) }).outputHelp();
  const [, examples = ''] = printed.join('').split('Example:');
  return examples
    .trim()
    .split('\n')
    .map((line) => line.trim());
}
