// Who may sign in to the console and the API.
import { GlassdiskError } from '../../base/errors.js';
import { hashPassword } from '../../base/passwords.js';
import { shortTime } from '../../base/times.js';
import { tidyClasses } from '../../people/rules.js';
import {
  addAdministrator,
  administratorsIn,
  checkIsAdministrator,
  checkNewAdministrator,
  classesOfTeacher,
  pupilsIn,
  removeAdministrator,
  setClassesOfTeacher,
  setPasswordHash,
} from '../../store/catalog/administrators.js';
import { flag, texts } from '../arguments.js';
import { table } from '../display.js';
import { type Context, operation } from '../operation.js';
import { LASTING_ACCESS, name, PASSWORD_SOURCE } from '../shared.js';
import { passwordSource } from './passwords.js';

const newHash = async (context: Context, name: string): Promise<string> =>
  hashPassword(await passwordSource(context, undefined, 'readNewPassword')(name));

const inWords = (classes: readonly string[]): string => (classes.length > 0 ? classes.join(', ') : 'no class');

/** Such a class may be yet to come, or be misspelt. */
function warnOfEmpty({ store: { catalog }, note }: Context, classes: readonly string[]): void {
  for (const each of classes)
    if (pupilsIn(catalog, [each]).length === 0) note(`Warning: there are no pupils in class ${each}.`);
}

export const ADMINISTRATORS = [
  operation({
    name: 'admin add',
    summary: 'add an administrator, or a teacher',
    description: `Add an administrator. With --class, add a teacher, who sees and acts on those classes only. ${PASSWORD_SOURCE}`,
    examples: ['maria', 'jones --class 7a --class 8b'],
    arguments: { name, classes: texts('--class <class>', 'make them a teacher of this class; repeatable') },
    effect: 'creates',
    noRoute: LASTING_ACCESS,
    async run({ name, classes: given }, context) {
      const classes = given && tidyClasses(given);
      checkNewAdministrator(context.store.catalog, name);
      addAdministrator(context.store.catalog, name, await newHash(context, name), classes);
      if (!classes) return { report: [`Added the administrator ${name}.`] };
      warnOfEmpty(context, classes);
      return { report: [`Added ${name}, as a teacher of ${inWords(classes)}.`] };
    },
  }),
  operation({
    name: 'admin set',
    summary: "replace a teacher's classes, or make an administrator a teacher",
    examples: ['jones --class 8a --class 9b'],
    arguments: {
      name,
      classes: texts('--class <class>', 'one of their classes from now on; repeatable'),
      none: flag('--none', 'leave them a teacher of no class', { conflicts: ['classes'] }),
    },
    noRoute: LASTING_ACCESS,
    async run({ name, classes: given, none }, context) {
      const { catalog } = context.store;
      if (!given && !none) throw new GlassdiskError('Give --class or --none.');
      const classes = tidyClasses(given);
      const before = catalog.atomically(() => {
        const former = classesOfTeacher(catalog, name);
        setClassesOfTeacher(catalog, name, classes);
        return former ? `They had ${inWords(former)}.` : 'They were an administrator.';
      });
      warnOfEmpty(context, classes);
      return { report: [`Made ${name} a teacher of ${inWords(classes)}. ${before}`] };
    },
  }),
  operation({
    name: 'admin list',
    summary: 'list the administrators and teachers',
    effect: 'reads',
    run: (_, { store: { catalog } }) => catalog.read(() => administratorsIn(catalog)),
    show: (administrators) =>
      table(administrators, 'No administrators. Add one with: glassdisk admin add NAME', {
        NAME: ({ name }) => name,
        ADDED: ({ createdAt }) => shortTime(createdAt),
        'PASSWORD SET': ({ passwordSetAt }) => shortTime(passwordSetAt),
        ROLE: ({ classes }) => (classes ? `teacher of ${inWords(classes)}` : 'administrator'),
      }),
  }),
  operation({
    name: 'admin password',
    summary: "change an administrator's password",
    description: `Change an administrator's password, and end their sessions. ${PASSWORD_SOURCE}`,
    examples: ['maria'],
    arguments: { name },
    noRoute: LASTING_ACCESS,
    async run({ name }, context) {
      checkIsAdministrator(context.store.catalog, name);
      setPasswordHash(context.store.catalog, name, await newHash(context, name));
      return { report: [`Changed the password of ${name}, who is now signed out everywhere.`] };
    },
  }),
  operation({
    name: 'admin remove',
    summary: 'remove an administrator, and end their sessions',
    examples: ['maria'],
    arguments: { name },
    noRoute: 'One session could lock all the other administrators out.',
    async run({ name }, { store }) {
      removeAdministrator(store.catalog, name);
      return { report: [`Removed the administrator ${name}.`] };
    },
  }),
];
