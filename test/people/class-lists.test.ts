// Reading class lists, and importing them.
import { existsSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { expect, onTestFinished, test, vi } from 'vitest';
import { authenticate } from '../../src/people/authenticate.js';
import { readClassList } from '../../src/people/class-lists/class-list.js';
import { importPeople } from '../../src/people/class-lists/import-people.js';
import { passwordTable } from '../../src/people/class-lists/password-file.js';
import { passwordHashOfPerson, peopleIn } from '../../src/store/catalog/people.js';
import { fileWith, openStore, scratch } from '../support/lab.js';
import { cliError, cliOk } from '../support/programs.js';
import { stockPeople } from './stock.js';

const read = (contents, options) => readClassList('list', () => Readable.from([Buffer.from(contents)]), options);
const latin1 = (text) => Buffer.from(text, 'latin1');

test.for([
  ['Login,Full name,Class\nPupil1,Pupil One,7a', 'pupil1|Pupil One|7a'],
  [
    'Klasse 7a;;\r\n\r\nNr;Name;Vorname;Klasse\r\n1;Größe;Schüler Eins;7a\r\n;;;',
    'schuler.eins.grosse|Schüler Eins Größe|7a',
  ],
  ['Nombre\tApellidos\tCurso\nAlumno\tNúmero Uno\t1º A', 'alumno.numero.uno|Alumno Número Uno|1º A'],
  ['Name,Reg Group,Year\n"One, Pupil",7B,7', 'pupil.one|One, Pupil|7B'],
  ['name\n0042', '0042||'],
  ['sep=;\nUser ID;Surname;Forename\n="0042";\'t Een;Pupil', "0042|Pupil 't Een|"],
  ['Username,First Name [Required],Password\npupil1@school.example,Pupil,****', 'pupil1|Pupil|'],
  ['Login   Class\n-----   -----\nLAB\\p1  7 a', 'p1||7 a'],
  [Buffer.from('\uFEFFLogin\tName\r\npupil1\t生徒 一', 'utf16le'), 'pupil1|生徒 一|'],
  [latin1('Pr\xe9nom;Nom\n\xc9l\xe8ve;L\x92\x8cuvre'), 'eleve.loeuvre|Élève L’Œuvre|'],
  [latin1('Imi\xea;Nazwisko\nUcze\xf1;Ma\xb3y'), 'uczen.maly|Uczeń Mały|', { encoding: 'windows-1250' }],
  ['ID,Name,Year,Form\n17,Pupil One,7,B', '17|Pupil One|7 B', { columns: 'login=ID,class=Year,class=4' }],
  ['ID,Name\n17,Pupil One', 'pupil.one|Pupil One|', { columns: 'login=' }],
  ['name\tlongName\tforeName\tklasse.name\nOnePup\tOne\tPupil\t7a', 'pupil.one|Pupil One|7a', { columns: 'login=' }],
  ['Name;Langname;Vorname\nonepup;One;Pupil', 'onepup|Pupil One|', { columns: 'login=Name' }],
  ['Login,Name,Forename\np1,OnePup1,Pupil', 'p1|Pupil|'],
  ['Login,Status\np1,left', 'p1||', { columns: 'status=' }],
  ['Login,Status\np1,2', 'p1||'],
  ['Login,Enrolled\np1,2020-09-01', 'p1||'],
  ['Login,Status\np1,left\np1,active\nnot a login,left', 'p1||'],
  ['One;Pupil', 'pupil.one|Pupil One|', { headings: false, columns: 'last=1,first=2' }],
  ['Login,Class\np1,7a\np1,7a\nLogin,Class\nTotal: 1', 'p1||7a', { skipBadRows: true }],
])('the list %j is read', async ([contents, wanted, options]) => {
  const { entries } = await read(contents, options);
  expect(entries.map((entry) => [entry.name, entry.fullName, entry.class].join('|'))).toEqual([wanted]);
  expect(entries[0].password).toBeUndefined();
});

test.for([
  ['', 'it is empty'],
  ['pupil1,my-secret-1', 'no headings that are known'],
  ['Login,Password\n', 'headings and no people'],
  ['Forename,Class\nPupil,7a', 'it needs a column with logins'],
  ['Pupil number,Name\n17,Pupil One', 'whether the logins are in column 1'],
  ['Legal forename,Preferred forename,Surname\nA,B,C', 'whether "first" is in column 1'],
  ['Name,Class\nPupil One,7a\nPupil Óne,7b', 'line 3: it would get the login pupil.one, as line 2 does'],
  ['Login,Class\np1,7a\nP1,7b', 'with other details'],
  ['Login\np1@a.example\np2@b.example', 'another domain'],
  ['Name,Class\nOne, Pupil,7a', 'more cells'],
  ['Name\n生徒 一', 'No login can be made'],
  ['Login\n1.23457E+11', 'for a number'],
  ['name,longName,foreName\nOnePup,One,Pupil', 'whether the logins are in column 1'],
  ['Login,Status\np1,2\np2,9', 'line 2: Cannot tell from "2" in column 2 ("Status") whether'],
  ['Login,Exit date\np1,soon', 'whether this person has left'],
  ['Login,Enabled\np1,no', 'it has no people. Left out'],
  ['Login\nroot', 'cannot be named root'],
  ['Login,Class\np1,#N/A', "spreadsheet's error"],
  ['Login,Name\np1,"One\np2,Two"', 'line break'],
  ['Login,Name\np1,Sch\uFFFDler', 'wrong encoding'],
  [latin1('Login,Name\np1,Sch\x81ler'), 'Give --encoding'],
  ['Login,Password\np1,my-secret-ä', 'must be ASCII'],
  ['Login,Password\np1,$2y$10$my-secret-hash', 'looks like a hash'],
])('the list %j is refused', async ([contents, cause]) => {
  const { message } = await read(contents).catch((error) => error);
  expect(message).toContain(cause);
  expect(message).not.toContain('my-secret');
});

test('an import saves generated passwords, and importing again loses nothing', async () => {
  const store = openStore();
  const { folder, catalog } = store;
  const passwordFile = join(scratch(), 'passwords.csv');
  const importing = (text) => ['person', 'import', fileWith(text, 'list.csv'), '--password-file', passwordFile];
  const list = importing("password,login,name,class\n#'listed one,pupil1,Pupil One,\n,0042,Pupil Two,7b\n");
  expect(await cliOk(folder, ...list, '--class', '7a', '--dry-run')).toContain(
    'Would add pupil1, with the full name "Pupil One", class 7a, the listed password.',
  );
  expect([peopleIn(catalog), existsSync(passwordFile)]).toEqual([[], false]);
  expect(await cliOk(folder, ...list, '--class', '7a')).toMatch(/US keyboard.*: pupil1\.\nPeople added: 2\./);
  expect(statSync(passwordFile).mode & 0o777).toBe(0o600);
  const { entries } = await read(readFileSync(passwordFile));
  expect(entries).toMatchObject([{ name: '0042', class: '7b', password: expect.stringMatching(/^[b-x]{10}$/) }]);
  expect(await authenticate(store, '0042', entries[0].password)).toBeDefined();
  expect(await authenticate(store, 'pupil1', "#'listed one")).toBeDefined();

  const hash = passwordHashOfPerson(catalog, 'pupil1');
  expect(await cliOk(folder, ...list)).toContain('People added: 0. Changed: 0. Unchanged: 2.');
  expect(await cliError(folder, ...list, '--reset-passwords')).toContain('it exists');
  expect(await cliError(folder, ...importing('login,name\npupil1,Other Pupil'))).toContain('about somebody else');
  expect(await cliOk(folder, ...importing('login,name,class\npupil1,,7b'))).toContain('not on it, and stay: 0042');
  expect(peopleIn(catalog)[1]).toMatchObject({ fullName: 'Pupil One', class: '7b' });
  expect(passwordHashOfPerson(catalog, 'pupil1')).toBe(hash);
});

function setDate(date) {
  vi.useFakeTimers({ toFake: ['Date'], now: new Date(`${date}T12:00`) });
  onTestFinished(() => vi.useRealTimers());
}

test.for([
  ['status', 'active', 'tobedeleted'],
  ['Enrolment status', 'On roll', 'Leaver'],
  ['Status', '', 'Abgänger'],
  ['enabledUser', 'true', 'false'],
  ['Aktiv', 'WAHR', 'FALSCH'],
  ['Is suspended?', '0', '1'],
  ['Enroll_Status', '-1', '3'],
  ['userAccountControl', '512', '514'],
  ['exitDate', '01.09.2026', '31.08.26'],
  ['Date of leaving', '03/12/2026', '31/07/2026'],
  ['ExitDate', '12/03/2026', '7/31/2026 12:00:00 AM'],
  ['End date', '0000-00-00', '2026-07-31T00:00:00Z'],
  ['Left', '1900-01-01', '31-Jul-26'],
  ['Leaving date', '99991231', 'July 31, 2026'],
  ['Austrittsdatum', '46400', '46234'],
])('under %j, %j stays and %j has left', async ([heading, stays, left]) => {
  setDate('2026-09-01');
  const list = await read(`Login;${heading}\np1;${stays}\np2;${left}`);
  expect(list).toMatchObject({ entries: [{ name: 'p1' }], leavers: ['p2'] });
  expect(list.notes.at(-1)).toContain('have left: line 3');
});

test('a leaving date that may be past or to come is not guessed', async () => {
  setDate('2026-09-01');
  await expect(read('Login,Exit date\np1,03/12/2026')).rejects.toThrow('Write dates as');
});

test('a leaver who has an account is named', async () => {
  const store = openStore();
  stockPeople(store, ['p1', 'p2']);
  const { report } = await importPeople(store, await read('Login,Active\np1,y\np2,n\np3,n'), { dryRun: true });
  expect(report.join('\n')).toMatch(/or add --suspend-leavers: p2\.\n.*To add: 0/s);
});

test.for([
  ['00123', '123,Pupil One', 'matched'],
  ['123', '00123,Pupil One', 'matched'],
  ['10456', '10.456,Pupil One', 'matched'],
  ['7.10', '7.1,Pupil One', 'matched'],
  ['12e3', '12000,Pupil One', 'matched'],
  ['1234567890123456789', '1234567890123460000,Pupil One', 'matched'],
  ['00123', '123,', 'asked'],
  ['00123', '123,Pupil Two', 'asked'],
  ['00123', '123,Pupil One\n00123,Pupil One', 'asked'],
  ['mar1', '46082,Pupil One', 'asked'],
  ['01-mar', 'mar1,Pupil One', 'asked'],
  ['p1', '01-Mar,Pupil Two', 'asked'],
  ['00123', '124,Pupil One', 'added'],
  ['00123', '123,Pupil Two\n00123,Pupil One', 'added'],
  ['1234567890123456', '1234567890123457,Pupil One', 'added'],
])('beside the account %s, the rows %j are %s', async ([login, rows, wanted]) => {
  const store = openStore();
  stockPeople(store, [login], { fullName: 'Pupil One' });
  const options = { class: '8a', passwordFile: join(scratch(), 'out'), confirm: () => Promise.reject('asked') };
  const added = () => (peopleIn(store.catalog).length > 1 ? 'added' : peopleIn(store.catalog)[0].class && 'matched');
  expect(await importPeople(store, await read(`Login,Full name\n${rows}`), options).then(added, String)).toBe(wanted);
});

test('an import that loses a race changes nobody, and leaves no passwords', async () => {
  const store = openStore();
  stockPeople(store, ['pupil1']);
  const passwordFile = join(scratch(), 'passwords.csv');
  const onProgress = () => {
    expect(existsSync(passwordFile)).toBe(true);
    stockPeople(store, ['pupil2']);
  };
  const list = await read('login,class\npupil1,7a\npupil2,7a');
  await expect(importPeople(store, list, { passwordFile, onProgress })).rejects.toThrow('pupil2 has just been added');
  expect([peopleIn(store.catalog).map((person) => person.class), existsSync(passwordFile)]).toEqual([
    [null, null],
    false,
  ]);
});

test('no cell of the passwords starts a formula, wherever a spreadsheet splits the line', () => {
  const table = passwordTable([{ name: 'p1', fullName: '=1+1;@SUM(1), "-2', class: '+7', password: 'bcd' }]);
  expect(table.split('\r\n')[1]).toBe(`p1,"'=1+1;'@SUM(1),' ""-2",'+7,bcd`);
});
