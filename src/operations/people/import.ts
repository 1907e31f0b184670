// Makes accounts from a class list, and hands out the passwords that this generates.
import { createReadStream } from 'node:fs';
import { resolve } from 'node:path';
import { Readable } from 'node:stream';
import { inBackground } from '../../base/errors.js';
import { flag, onHost, onHostWithStandIn, secret, size, text } from '../arguments.js';
import { operation } from '../operation.js';
import { mustChange } from './passwords.js';

export const PEOPLE_IMPORT = operation({
  name: 'person import',
  summary: 'add or update everybody in a class list',
  description:
    "Add or update everybody in a table from a spreadsheet or a school's system, all of them or none. Logins " +
    'that it lacks are made from the names. Passwords that it lacks are generated, and written to a new file.',
  examples: ['7a.csv --class 7a --dry-run', "school.csv --columns 'login=Pupil number'"],
  arguments: {
    file: onHostWithStandIn(text('<file>')),
    text: secret('the list'),
    base64: secret("the list's bytes, in place of text"),
    class: text('--class <class>', 'the class of those whose row has none'),
    join: flag('--join', "put people in the list's classes as well, and leave their main class as it is", {
      conflicts: ['suspendMissing'],
    }),
    homeBytes: size('--home <size>', 'the size of the home disks of those who are new (default: 2GiB)'),
    passwordFile: onHost(
      text('--password-file <file>', 'where to write generated passwords (default: passwords-TIME.csv)'),
    ),
    keepPasswords: flag('', 'keep the generated passwords on the server, and answer with their `passwordFile`'),
    resetPasswords: flag('--reset-passwords', 'give those who exist the listed or a generated password too'),
    mustChange,
    directory: flag('--directory', 'give those who are new no password, and let the directory check theirs'),
    suspendLeavers: flag('--suspend-leavers', 'suspend those whom the list marks as having left'),
    suspendMissing: flag('--suspend-missing', 'suspend those who are in a class of the list, and not on it'),
    columns: text('--columns <mapping>', 'which columns to read, by heading or number, such as login=ID,class=3'),
    headings: flag('--no-headings', 'the first row is a person'),
    encoding: text('--encoding <name>', 'that of a list in neither Unicode nor Windows-1252, such as windows-1250'),
    skipBadRows: flag('--skip-bad-rows', 'skip invalid rows and list them, instead of stopping'),
  },
  effect: 'creates',
  asks: true,
  plans: true,
  hasSecretAnswer: true,
  answers: 'Any generated `passwords`, as CSV.',
  async run(input, context) {
    const { store, live } = context;
    const { file = '', text, base64, keepPasswords } = input;
    const { readClassList } = await import('../../people/class-lists/class-list.js');
    const { importPeople } = await import('../../people/class-lists/import-people.js');
    if (!live) {
      const list = await (file === '-'
        ? readClassList('standard input', () => process.stdin, input)
        : readClassList(file, () => createReadStream(file), input));
      const time = new Date().toISOString().slice(0, 19).replaceAll(':', '');
      const passwordFile = resolve(input.passwordFile ?? `passwords-${time}.csv`);
      const {
        report,
        logged = report,
        passwords,
      } = await importPeople(store, list, { ...input, ...context, passwordFile });
      const advice = `The new passwords are in ${passwordFile}. Hand them out, and then delete it.`;
      return { report: passwords ? [...report, advice] : report, logged };
    }
    if ((text === undefined) === (base64 === undefined))
      throw Object.assign(new Error('Give the list as either text or base64.'), { statusCode: 400 });
    const contents = text === undefined ? Buffer.from(base64 ?? '', 'base64') : Buffer.from(text);
    const list = await readClassList('the list', () => Readable.from([contents]), input);
    const { id, ...outcome } = await live.passwords.during(async (passwordFile, id) => ({
      id,
      ...(await importPeople(store, list, { ...input, ...context, passwordFile })),
    }));
    if (!outcome.passwords) return outcome;
    // Their file is kept unless the answer goes out.
    if (live.hasCallerHungUp()) store.log('The caller of an import has hung up. The console offers its new passwords.');
    else if (!keepPasswords)
      live.onceAnswered(() => inBackground(store.log, 'delete a file of passwords', () => live.passwords.delete(id)));
    return { ...outcome, ...(keepPasswords && { passwordFile: id }) };
  },
});
