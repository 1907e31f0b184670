// The routes by which iPXE signs a person in.
import type { FastifyInstance, FastifyReply } from 'fastify';
import { SCRIPT_HEADING } from '../../netboot/ipxe.js';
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
import { replyPatiently } from './patient-reply.js';
import type { DialogClient, DialogStep } from './sign-in-dialogs.js';

const PATH = '/sign-in';

export function loginScriptFor({ listener, folder }: Caller): string {
  return loginScript(listener, folder + PATH);
}

export function addIpxeSignInRoutes(
  app: FastifyInstance,
  context: BootContext,
  scriptOf: (caller: Caller, plan: BootPlan) => string,
): void {
  const { dialogs, planner } = context;
  const clientOf = (caller: Caller, hungUp: AbortSignal): DialogClient => ({
    path: caller.folder + PATH,
    hungUp,
    show: menuScript,
    start: async (system, person, homeExport) =>
      scriptOf(caller, await planner.plan(caller, system, sessionArguments(person.name, homeExport))),
  });
  const respond = (request: MachineRequest, reply: FastifyReply, step: DialogStep): FastifyReply =>
    replyPatiently(reply, SCRIPT_HEADING, async (hungUp) =>
      forgettingPassword(
        await context.answer(request, (caller) => step(caller, clientOf(caller, hungUp)), signInRefusalScript),
      ),
    );
  app.get(`/machines/:mac${PATH}`, (request: MachineRequest, reply) => {
    const login = loginIn(request.headers.authorization);
    // iPXE sends a password only once it is challenged.
    if (!login) return reply.code(401).header('www-authenticate', 'Basic realm="glassdisk"').send();
    return respond(request, reply, (caller, client) => dialogs.signIn(caller, login.name, login.password, client));
  });
  app.get<{ Params: { mac: string; ticket: string; choice: string } }>(
    `/machines/:mac${PATH}/:ticket/:choice`,
    (request, reply) => {
      const { ticket, choice } = request.params;
      return respond(request, reply, (caller, client) => dialogs.answer(caller, ticket, choice, client));
    },
  );
}
