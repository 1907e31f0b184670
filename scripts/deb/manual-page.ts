// glassdisk(1), made from the same definitions as `--help`.
import type { Command } from 'commander';
import { CONFIG_FILE, RECORD_FILE, STORE } from '../../src/cli/install/installation.js';
import { sentence } from '../docs/markdown.js';

/** roff takes a backslash for an escape, a leading dot or quote for a request, and "-" for a hyphen. */
const roff = (text: string): string => text.replaceAll('\\', '\\e').replaceAll('-', '\\-').replace(/^[.']/gm, '\\&$&');

const entry = (term: string, meaning: string): string => `.TP\n\\fB${roff(term)}\\fR\n${roff(meaning)}`;

export function manualPage(program: Command, date: Date): string {
  return [
    `.TH GLASSDISK 1 ${date.toISOString().slice(0, 10)} "glassdisk ${program.version()}"`,
    '.nh\n.ad l',
    '.SH NAME\nglassdisk \\- boot rooms of diskless machines from one server',
    '.SH SYNOPSIS\n.B glassdisk\n.I command\n.RI [ options ]',
    '.SH DESCRIPTION',
    roff(`${sentence(program.description())} To set a server up, run "glassdisk install".`),
    roff('Each command has examples in its --help.'),
    '.SH OPTIONS',
    ...entriesOf(program),
    '.SH COMMANDS',
    ...program.commands.flatMap((command) => sectionsOf(command, program.name())),
    '.SH FILES',
    entry(CONFIG_FILE, 'The options of the installed server.'),
    entry(RECORD_FILE, 'What "glassdisk install" remembers.'),
    entry(STORE, 'The store. Removing or purging the package leaves it in place.'),
    '.SH SEE ALSO\nThe manual begins at /usr/share/doc/glassdisk/README.md.\n',
  ].join('\n');
}

function sectionsOf(command: Command, parent: string): string[] {
  const name = `${parent} ${command.name()}`;
  if (command.commands.length > 0) return command.commands.flatMap((child) => sectionsOf(child, name));
  return [`.SS ${roff(`${name} ${command.usage()}`)}`, roff(sentence(command.description())), ...entriesOf(command)];
}

function entriesOf(command: Command): string[] {
  const help = command.createHelp();
  return [
    ...command.registeredArguments
      .filter(({ description }) => description)
      .map((word) => entry(word.name(), sentence(help.argumentDescription(word)))),
    ...command.options.map((option) => entry(option.flags, sentence(help.optionDescription(option)))),
  ];
}
