// Who may sign in to the console and the API.
import { hashPassword } from '../../base/passwords.js';
import { shortTime } from '../../base/times.js';
import {
  addAdministrator,
  administratorsIn,
  checkIsAdministrator,
  checkNewAdministrator,
  removeAdministrator,
  setPasswordHash,
} from '../../store/catalog/administrators.js';
import { table } from '../display.js';
import { type Context, operation } from '../operation.js';
import { LASTING_ACCESS, name, PASSWORD_SOURCE } from '../shared.js';
import { passwordSource } from './passwords.js';

const newHash = async (context: Context, name: string): Promise<string> =>
  hashPassword(await passwordSource(context, undefined, 'readNewPassword')(name));

export const ADMINISTRATORS = [
  operation({
    name: 'admin add',
    summary: 'add an administrator',
    description: `Add an administrator. ${PASSWORD_SOURCE}`,
    examples: ['maria'],
    arguments: { name },
    effect: 'creates',
    noRoute: LASTING_ACCESS,
    async run({ name }, context) {
      checkNewAdministrator(context.store.catalog, name);
      addAdministrator(context.store.catalog, name, await newHash(context, name));
      return { report: [`Added the administrator ${name}.`] };
    },
  }),
  operation({
    name: 'admin list',
    summary: 'list the administrators',
    effect: 'reads',
    run: (_, { store: { catalog } }) => catalog.read(() => administratorsIn(catalog)),
    show: (administrators) =>
      table(administrators, 'No administrators. Add one with: glassdisk admin add NAME', {
        NAME: ({ name }) => name,
        ADDED: ({ createdAt }) => shortTime(createdAt),
        'PASSWORD SET': ({ passwordSetAt }) => shortTime(passwordSetAt),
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
