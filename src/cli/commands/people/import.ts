// The command that imports a class list.
import { createReadStream } from 'node:fs';
import { resolve } from 'node:path';
import type { Command } from 'commander';
import type { ListOptions } from '../../../people/class-lists/class-list.js';
import { type ImportOptions, importPeople } from '../../../people/class-lists/import-people.js';
import type { Store } from '../../../store/store.js';
import { size } from '../../arguments.js';
import { asking, type YesFlag, yesOption } from '../../confirm.js';
import { example, printOutcome } from '../../output.js';
import { withProgress } from '../../progress.js';
import { withStore } from '../../with-store.js';

interface ImportFlags extends ListOptions, Omit<ImportOptions, 'passwordFile'>, YesFlag {
  home?: number;
  passwordFile?: string;
}

export function addImportCommand(person: Command): void {
  person
    .command('import <file>')
    .summary('add or update everybody in a class list')
    .description(
      "Add or update everybody in a table from a spreadsheet or a school's system, all of them or none. Logins " +
        'that it lacks are made from the names. Passwords that it lacks are generated, and written to a new file.',
    )
    .option('--class <class>', 'the class of those whose row has none')
    .option('--home <size>', 'the size of the home disks of those who are new (default: 2GiB)', size)
    .option('--password-file <file>', 'where to write generated passwords (default: passwords-TIME.csv)')
    .option('--reset-passwords', 'give those who exist the listed or a generated password too')
    .option('--directory', 'give those who are new no password, and let the directory check theirs')
    .option('--columns <mapping>', 'which columns to read, by heading or number, such as login=ID,class=3')
    .option('--no-headings', 'the first row is a person')
    .option('--encoding <name>', 'that of a list in neither Unicode nor Windows-1252, such as windows-1250')
    .option('--skip-bad-rows', 'skip invalid rows and list them, instead of stopping')
    .option('--dry-run', 'print the plan, and change nothing')
    .addOption(yesOption())
    .addHelpText(
      'after',
      example('person import 7a.csv --class 7a --dry-run', "person import school.csv --columns 'login=Pupil number'"),
    )
    .action((file: string, flags: ImportFlags) =>
      withStore(person, (store) => importList(store, file, flags), { mode: flags.dryRun ? 'read' : 'create' }),
    );
}

async function importList(store: Store, file: string, flags: ImportFlags): Promise<void> {
  const { readClassList } = await import('../../../people/class-lists/class-list.js');
  const list = await (file === '-'
    ? readClassList('standard input', () => process.stdin, flags)
    : readClassList(file, () => createReadStream(file), flags));
  const time = new Date().toISOString().slice(0, 19).replaceAll(':', '');
  const passwordFile = resolve(flags.passwordFile ?? `passwords-${time}.csv`);
  const options = { ...flags, ...asking(flags), homeBytes: flags.home, passwordFile };
  const outcome = await withProgress((onProgress) => importPeople(store, list, { ...options, onProgress }));
  printOutcome(outcome);
  if (outcome.passwords) console.log(`The new passwords are in ${passwordFile}. Hand them out, and then delete it.`);
}
