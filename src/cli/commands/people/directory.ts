// The commands that check people against LDAP or Active Directory.
import type { Command } from 'commander';
import { formatSize } from '../../../base/sizes.js';
import { textOf } from '../../../base/text/lines.js';
import {
  clearDirectory,
  type SetDirectoryOptions,
  setDirectory,
  testDirectory,
} from '../../../people/directory/configure.js';
import { type DirectorySettings, directoryOf } from '../../../people/directory/settings.js';
import { seconds, size } from '../../arguments.js';
import { asking, type YesFlag, yesOption } from '../../confirm.js';
import { example, printColumns, printJson, printOutcome } from '../../output.js';
import { PASSWORD_SOURCE, readPassword } from '../../password-input.js';
import { creatingStore, readingStore, withStore } from '../../with-store.js';

interface SetFlags extends Omit<SetDirectoryOptions, 'askPassword'> {
  home?: number;
  timeout?: number;
}

export function addDirectoryCommands(program: Command): void {
  const directory = program
    .command('directory')
    .description("check people's passwords against LDAP or Active Directory");

  directory
    .command('set <url>')
    .summary('let the people in a directory sign in')
    .description(
      'Let the people in a directory sign in. This replaces all earlier settings, once the directory has answered. ' +
        'An ldap:// URL to another host uses StartTLS. With --account, the command asks for its password, or reads ' +
        'one line from standard input.',
    )
    .option('--bind-as <template>', 'bind as the person: a DN with {name} in it, or {name}@DOMAIN')
    .option('--base <dn>', "search below this for a person's entry")
    .option('--account <dn>', 'search as this account (default: anonymously)')
    .option('--filter <filter>', 'what an entry must also fit; with {name} in it, the whole search')
    .option('--ca <file>', "the authority that signed the directory's certificate, as PEM")
    .option('--start-tls', 'use StartTLS on loopback too')
    .option('--plain', 'send passwords to an ldap:// URL without encryption')
    .option('--name-attribute <name>', 'the attribute with the full name (default: displayName, or else cn)')
    .option('--class-attribute <name>', 'the attribute with the class')
    .option('--home <size>', "the size of a new person's home disk (default: 2GiB)", size)
    .option('--timeout <seconds>', 'how long one check may take (default: 10)', seconds)
    .option('--relink', 'match people to entries by name anew, after a move to another directory')
    .addHelpText(
      'after',
      example(
        "directory set ldaps://ldap.school.example --bind-as 'uid={name},ou=people,dc=school,dc=example'",
        "directory set ldaps://dc1.school.example --ca ca.pem --bind-as '{name}@school.example' --base dc=school,dc=example",
      ),
    )
    .action((url: string, flags: SetFlags) =>
      creatingStore(directory, async (store) => {
        const ca = flags.ca === undefined ? undefined : await textOf(flags.ca, 'certificate');
        const options = {
          ...flags,
          ca,
          homeBytes: flags.home,
          timeoutSeconds: flags.timeout,
          askPassword: readPassword,
        };
        printOutcome(await setDirectory(store, url, options));
      }),
    );

  directory
    .command('show')
    .description("show the directory's settings, without the account's password")
    .option('--json', 'print JSON')
    .addHelpText('after', example('directory show'))
    .action(({ json }: { json?: boolean }) =>
      readingStore(directory, ({ catalog }) => show(directoryOf(catalog), json)),
    );

  directory
    .command('test <name>')
    .summary('try a name and a password, and say what a sign-in would do')
    .description(`Try a name and a password, and say what a sign-in would do. Nothing is changed. ${PASSWORD_SOURCE}`)
    .addHelpText('after', example('directory test pupil1'))
    .action((name: string) =>
      readingStore(directory, async (store) => printOutcome(await testDirectory(store, name, readPassword))),
    );

  directory
    .command('clear')
    .description('stop using the directory; its people and their disks stay')
    .addOption(yesOption())
    .addHelpText('after', example('directory clear'))
    .action((flags: YesFlag) =>
      withStore(directory, async (store) => printOutcome(await clearDirectory(store, asking(flags)))),
    );
}

function show(settings: DirectorySettings | undefined, json?: boolean): void {
  if (json) printJson({ ...settings, accountPassword: undefined });
  else if (!settings) console.log('No directory is set.');
  else {
    const rows = {
      URL: settings.url,
      Security: `${settings.security}${settings.ca ? ', with its own authority' : ''}`,
      'Bind as': settings.bindAs,
      Base: settings.base,
      Account: settings.account,
      Filter: settings.filter,
      'Name attribute': settings.nameAttribute,
      'Class attribute': settings.classAttribute,
      Home: formatSize(settings.homeBytes),
      Timeout: `${settings.timeoutSeconds} s`,
    };
    printColumns(Object.entries(rows).flatMap(([name, value]) => (value === undefined ? [] : [[name, value]])));
  }
}
