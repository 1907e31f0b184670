// The routes by which a running system checks and changes the password of the person who is at it.
import type { FastifyInstance, FastifyRequest } from 'fastify';
import { GlassdiskError } from '../../base/errors.js';
import type { Authenticated } from '../../people/authenticate.js';
import { changeOwnPassword, checkChosenPassword, checkHasOwnPassword } from '../../people/own-password.js';
import type { BootContext } from './boot-context.js';

const OPTIONS = { bodyLimit: 2048 };

/** One password to a line. Some versions of pam_exec end theirs with a NUL. */
const passwordsIn = ({ body }: FastifyRequest): string[] => `${body ?? ''}`.split(/[\n\0]/);

export function addAccountRoutes(app: FastifyInstance, context: BootContext): void {
  const { store, dialogs } = context;
  const seatOf = async (request: FastifyRequest): Promise<{ machine: string; name: string }> => {
    const { machine, person } = await context.prove(request);
    if (person === undefined) throw new GlassdiskError(`Nobody is signed in at ${machine}.`);
    return { machine, name: person };
  };
  const check = async (request: FastifyRequest): Promise<Authenticated> => {
    const { machine, name } = await seatOf(request);
    return dialogs.check({ machine, login: { name, password: passwordsIn(request)[0], isAsPrinted: true } });
  };

  app.post('/account/unlock', OPTIONS, (request) => check(request).then(() => ''));
  app.post('/account/may-change', OPTIONS, async (request) => {
    await checkHasOwnPassword(store, (await seatOf(request)).name);
    return '';
  });
  app.post('/account/password', OPTIONS, async (request) => {
    const [, password = ''] = passwordsIn(request);
    const person = await check(request);
    await checkChosenPassword(store, person.name, password);
    await changeOwnPassword(store, person, password);
    return 'Your password has been changed.\n';
  });
}
