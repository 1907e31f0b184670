// Checks people against LDAP or Active Directory.
import { formatSize } from '../../base/sizes.js';
import { textOf } from '../../base/text/lines.js';
import { clearDirectory, setDirectory, testDirectory } from '../../people/directory/configure.js';
import { directoryOf } from '../../people/directory/settings.js';
import { flag, onHost, seconds, size, text } from '../arguments.js';
import { inColumns } from '../display.js';
import { operation } from '../operation.js';
import { name, PASSWORD_SOURCE } from '../shared.js';
import { passwordSource } from './passwords.js';

export const DIRECTORY = [
  operation({
    name: 'directory set',
    summary: 'let the people in a directory sign in',
    description:
      'Let the people in a directory sign in. This replaces all earlier settings, once the directory has answered. ' +
      'An ldap:// URL to another host uses StartTLS. With --account, the command asks for its password, or reads ' +
      'one line from standard input.',
    examples: [
      "ldaps://ldap.school.example --bind-as 'uid={name},ou=people,dc=school,dc=example'",
      "ldaps://dc1.school.example --ca ca.pem --bind-as '{name}@school.example' --base dc=school,dc=example",
    ],
    arguments: {
      url: text('<url>'),
      bindAs: text('--bind-as <template>', 'bind as the person: a DN with {name} in it, or {name}@DOMAIN'),
      base: text('--base <dn>', "search below this for a person's entry"),
      account: text('--account <dn>', 'search as this account (default: anonymously)'),
      filter: text('--filter <filter>', 'what an entry must also fit; with {name} in it, the whole search'),
      ca: onHost(text('--ca <file>', "the authority that signed the directory's certificate, as PEM")),
      startTls: flag('--start-tls', 'use StartTLS on loopback too'),
      plain: flag('--plain', 'send passwords to an ldap:// URL without encryption'),
      nameAttribute: text(
        '--name-attribute <name>',
        'the attribute with the full name (default: displayName, or else cn)',
      ),
      classAttribute: text('--class-attribute <name>', 'the attribute with the class'),
      homeBytes: size('--home <size>', "the size of a new person's home disk (default: 2GiB)"),
      timeoutSeconds: seconds('--timeout <seconds>', 'how long one check may take (default: 10)'),
      relink: flag('--relink', 'match people to entries by name anew, after a move to another directory'),
    },
    effect: 'creates',
    noRoute: "It decides where everybody's passwords are sent.",
    async run({ url, ...options }, context) {
      const ca = options.ca === undefined ? undefined : await textOf(options.ca, 'certificate');
      const askPassword = passwordSource(context, undefined, 'readPassword');
      return setDirectory(context.store, url, { ...options, ca, askPassword });
    },
  }),
  operation({
    name: 'directory show',
    summary: "show the directory's settings, without the account's password",
    effect: 'reads',
    run: (_, { store: { catalog } }) => catalog.read(() => ({ ...directoryOf(catalog), accountPassword: undefined })),
    show(settings) {
      if (settings.url === undefined) return 'No directory is set.';
      const rows = {
        URL: settings.url,
        Security: `${settings.security}${settings.ca ? ', with its own authority' : ''}`,
        'Bind as': settings.bindAs,
        Base: settings.base,
        Account: settings.account,
        Filter: settings.filter,
        'Name attribute': settings.nameAttribute,
        'Class attribute': settings.classAttribute,
        Home: formatSize(settings.homeBytes ?? 0),
        Timeout: `${settings.timeoutSeconds} s`,
      };
      return inColumns(Object.entries(rows).flatMap(([name, value]) => (value === undefined ? [] : [[name, value]])));
    },
  }),
  operation({
    name: 'directory test',
    summary: 'try a name and a password, and say what a sign-in would do',
    description: `Try a name and a password, and say what a sign-in would do. Nothing is changed. ${PASSWORD_SOURCE}`,
    examples: ['pupil1'],
    arguments: { name },
    effect: 'reads',
    noRoute: 'It would allow guesses at passwords, without the delays and the log of a sign-in.',
    run: ({ name }, context) => testDirectory(context.store, name, passwordSource(context, undefined, 'readPassword')),
  }),
  operation({
    name: 'directory clear',
    summary: 'stop using the directory; its people and their disks stay',
    asks: true,
    run: (_, context) => clearDirectory(context.store, context),
  }),
];
