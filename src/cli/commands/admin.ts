// The commands that manage who may sign in to the dashboard and the API.
import type { Command } from 'commander';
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
import { example, printDone, printList } from '../output.js';
import { PASSWORD_SOURCE, readNewPassword } from '../password-input.js';
import { creatingStore, readingStore, withStore } from '../with-store.js';

export function addAdminCommands(program: Command): void {
  const admin = program
    .command('admin')
    .description('manage administrators, who sign in to the dashboard and the API with a password');

  admin
    .command('add <name>')
    .summary('add an administrator')
    .description(`Add an administrator. ${PASSWORD_SOURCE}`)
    .addHelpText('after', example('admin add maria'))
    .action((name: string) =>
      creatingStore(admin, async ({ catalog }) => {
        checkNewAdministrator(catalog, name);
        addAdministrator(catalog, name, await hashPassword(await readNewPassword(name)));
        printDone(`Added the administrator ${name}.`);
      }),
    );

  admin
    .command('list')
    .description('list the administrators')
    .option('--json', 'print JSON')
    .addHelpText('after', example('admin list'))
    .action(({ json }: { json?: boolean }) =>
      readingStore(admin, ({ catalog }) =>
        printList(administratorsIn(catalog), json, 'No administrators. Add one with: glassdisk admin add NAME', {
          NAME: ({ name }) => name,
          ADDED: ({ createdAt }) => shortTime(createdAt),
          'PASSWORD SET': ({ passwordSetAt }) => shortTime(passwordSetAt),
        }),
      ),
    );

  admin
    .command('password <name>')
    .summary("change an administrator's password")
    .description(`Change an administrator's password, and end their sessions. ${PASSWORD_SOURCE}`)
    .addHelpText('after', example('admin password maria'))
    .action((name: string) =>
      withStore(admin, async ({ catalog }) => {
        checkIsAdministrator(catalog, name);
        setPasswordHash(catalog, name, await hashPassword(await readNewPassword(name)));
        printDone(`Changed the password of ${name}, who is now signed out everywhere.`);
      }),
    );

  admin
    .command('remove <name>')
    .description('remove an administrator, and end their sessions')
    .addHelpText('after', example('admin remove maria'))
    .action((name: string) =>
      withStore(admin, ({ catalog }) => {
        removeAdministrator(catalog, name);
        printDone(`Removed the administrator ${name}.`);
      }),
    );
}
