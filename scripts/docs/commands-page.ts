// The command reference, made from the same definitions as `--help`.
import type { Command, Option } from 'commander';
import { createProgram } from '../../src/cli/program.js';
import { code, page, sentence, table } from './markdown.js';

/** An option that this many commands have, with the same help, is described once. */
const SHARED_BY = 3;

export function commandsPage(): string {
  const program = createProgram();
  const leaves = program.commands.flatMap((command) => (command.commands.length > 0 ? command.commands : [command]));
  const rows = leaves.flatMap((command) => command.options.map((option) => rowOf(command, option).join('\t')));
  const common = [...new Set(rows)].filter((row) => rows.filter((each) => each === row).length >= SHARED_BY);
  // A flag can have only one shared meaning.
  const shared = common.filter((row, at) => common.findIndex((each) => flagOf(each) === flagOf(row)) === at).sort();
  const imageCommands = program.commands.find((command) => command.name() === 'image')?.commands ?? [];
  const twinOf = (command: Command): Command | undefined =>
    command.parent?.name() === 'group'
      ? imageCommands.find((each) => each.description() === command.description())
      : undefined;

  const bodyOf = (command: Command): string[] => {
    const twin = leaves.find((each) => twinOf(each) === command);
    const own = command.options.filter((option) => !shared.includes(rowOf(command, option).join('\t')));
    const others = command.options.filter((option) => !own.includes(option)).map(({ long }) => code(`${long}`));
    const ofTwin = twin?.options.filter(({ flags }) => !command.options.some((option) => option.flags === flags)) ?? [];
    const help = command.createHelp();
    const words = command.registeredArguments.filter(({ description }) => description);
    return [
      [command, twin].flatMap((each) => (each ? [code(usageOf(each))] : [])).join(' and '),
      sentence(command.description()) + (others.length > 0 ? ` It takes ${others.join(', ')}.` : ''),
      [
        ...words.map((word) => [code(word.name()), sentence(help.argumentDescription(word))]),
        ...own.map((option) => rowOf(command, option)),
        ...ofTwin.map((option) => rowOf(command, option, 'For a group. ')),
      ]
        .map(([name, meaning]) => `- ${name}: ${meaning}`)
        .join('\n'),
    ];
  };
  const sections = program.commands.flatMap((command) => {
    const heading = `## ${command.name()}`;
    if (command.commands.length === 0) return [heading, ...bodyOf(command)];
    const twins = command.commands.filter(twinOf).map((each) => `[${code(each.name())}](#image-${each.name()})`);
    return [
      heading,
      sentence(command.description()) + (twins.length > 0 ? ` These work as for an image: ${twins.join(', ')}.` : ''),
      ...command.commands.filter((each) => !twinOf(each)).flatMap((each) => [`### ${nameOf(each)}`, ...bodyOf(each)]),
    ];
  });
  return page('Commands', [
    'Each command has this text, and examples, in its `--help`. `user` is another name for `disk`, and `dashboard` for `console`.\n' +
      '[Installing](../lab/install.md#rules-for-all-commands) has the rules that all commands share, and [Terms](../terms.md) explains the words.',
    program.commands.map((command) => `[${code(command.name())}](#${command.name()})`).join(' · '),
    '## Shared options',
    'Every command takes the first two. Each section says which of the others it takes.',
    table(
      ['Option', 'Meaning'],
      [
        ...program.options.filter((option) => option.name() !== 'version').map((option) => rowOf(program, option)),
        ...shared.map((row) => row.split('\t')),
      ],
    ),
    ...sections,
  ]);
}

const flagOf = (row: string): string | undefined => /--[\w-]+/.exec(row)?.[0];
const nameOf = (command: Command): string =>
  [command.parent?.parent && command.parent.name(), command.name()].filter(Boolean).join(' ');
const usageOf = (command: Command): string =>
  `glassdisk ${nameOf(command)} ${command.usage().replace('[options]', '').trim()}`.trim();

function rowOf(command: Command, option: Option, note = option.mandatory ? 'Required. ' : ''): string[] {
  return [code(option.flags), note + sentence(command.createHelp().optionDescription(option))];
}
