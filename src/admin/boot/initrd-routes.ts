// The routes by which the second initrd signs a person in, under a boot loader that cannot ask.
import type { FastifyInstance, FastifyReply } from 'fastify';
import {
  menuReply,
  refusalReply,
  restartReply,
  sessionArguments,
  sessionReply,
} from '../../netboot/sign-in/initrd-messages.js';
import { ASK_PATH, type BootContext } from './boot-context.js';
import type { Caller, MachineRequest } from './callers.js';
import { replyPatiently } from './patient-reply.js';
import type { DialogClient, DialogStep } from './sign-in-dialogs.js';

/** Room for the longest name and password. */
const MAX_BODY_BYTES = 2048;

export function addInitrdRoutes(app: FastifyInstance, context: BootContext): void {
  const { dialogs, planner } = context;
  const clientOf = (caller: Caller, hungUp: AbortSignal): DialogClient => ({
    path: caller.folder + ASK_PATH,
    hungUp,
    show: menuReply,
    async start(system, person, homeExport) {
      // The machine is running its own system already. Another may need another kernel.
      if (system === caller.own.name) return sessionReply(person.name, homeExport);
      const plan = await planner.plan(caller, system, sessionArguments(person.name, homeExport));
      context.keepForRestart(caller, person, plan);
      return restartReply(plan.title);
    },
  });
  const respond = (request: MachineRequest, reply: FastifyReply, step: DialogStep): FastifyReply =>
    replyPatiently(reply, '', (hungUp) =>
      context.answer(request, (caller) => step(caller, clientOf(caller, hungUp)), refusalReply),
    );
  const options = { bodyLimit: MAX_BODY_BYTES };
  app.post<{ Params: { mac: string } }>(`/machines/:mac${ASK_PATH}`, options, (request, reply) => {
    const [name, password = ''] = typeof request.body === 'string' ? request.body.split('\n') : [''];
    return respond(request, reply, (caller, client) => dialogs.signIn(caller, name, password, client));
  });
  app.post<{ Params: { mac: string; ticket: string; choice: string } }>(
    `/machines/:mac${ASK_PATH}/:ticket/:choice`,
    options,
    (request, reply) => {
      const { ticket, choice } = request.params;
      return respond(request, reply, (caller, client) => dialogs.answer(caller, ticket, choice, client));
    },
  );
}
