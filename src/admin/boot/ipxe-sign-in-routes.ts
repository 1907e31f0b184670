// The routes by which iPXE signs a person in.
import type { FastifyInstance } from 'fastify';
import { sessionArguments } from '../../netboot/sign-in/initrd-messages.js';
import {
  forgettingPassword,
  loginIn,
  loginScript,
  menuScript,
  signInRefusalScript,
} from '../../netboot/sign-in/ipxe-scripts.js';
import type { BootContext } from './boot-context.js';
import type { BootPlan } from './boot-planner.js';
import type { Caller, MachineRequest } from './callers.js';
import type { DialogClient } from './sign-in-dialogs.js';

const PATH = '/sign-in';

export function loginScriptFor({ listener, folder }: Caller): string {
  return loginScript(listener, folder + PATH);
}

export function addIpxeSignInRoutes(
  app: FastifyInstance,
  context: BootContext,
  scriptOf: (plan: BootPlan) => string,
): void {
  const { dialogs, planner } = context;
  const clientOf = (caller: Caller): DialogClient => ({
    path: caller.folder + PATH,
    show: menuScript,
    start: async (system, person, homeExport) =>
      scriptOf(await planner.plan(caller, system, sessionArguments(person, homeExport))),
  });
  app.get(`/machines/:mac${PATH}`, async (request: MachineRequest, reply) => {
    const login = loginIn(request.headers.authorization);
    // iPXE sends a password only once it is challenged.
    if (!login) return reply.code(401).header('www-authenticate', 'Basic realm="glassdisk"').send();
    const signIn = (caller: Caller): Promise<string> =>
      dialogs.signIn(caller, login.name, login.password, clientOf(caller));
    return forgettingPassword(await context.answer(request, signIn, signInRefusalScript));
  });
  app.get<{ Params: { mac: string; ticket: string; choice: string } }>(
    `/machines/:mac${PATH}/:ticket/:choice`,
    (request) => {
      const { ticket, choice } = request.params;
      const answer = (caller: Caller): Promise<string> => dialogs.answer(caller, ticket, choice, clientOf(caller));
      return context.answer(request, answer, signInRefusalScript);
    },
  );
}
