// The routes by which the second initrd signs a person in, under a boot loader that cannot ask.
import type { FastifyInstance } from 'fastify';
import {
  menuReply,
  refusalReply,
  restartReply,
  sessionArguments,
  sessionReply,
} from '../../netboot/sign-in/initrd-messages.js';
import { ASK_PATH, type BootContext } from './boot-context.js';
import type { Caller } from './callers.js';
import type { DialogClient } from './sign-in-dialogs.js';

/** Room for the longest name and password. */
const MAX_BODY_BYTES = 2048;

export function addInitrdRoutes(app: FastifyInstance, context: BootContext): void {
  const { dialogs, planner } = context;
  const clientOf = (caller: Caller): DialogClient => ({
    path: caller.folder + ASK_PATH,
    show: menuReply,
    async start(system, person, homeExport) {
      // The machine is running its own system already. Another may need another kernel.
      if (system === caller.own.name) return sessionReply(person, homeExport);
      const plan = await planner.plan(caller, system, sessionArguments(person, homeExport));
      context.keepForRestart(caller, plan);
      return restartReply(plan.title);
    },
  });
  app.post<{ Params: { mac: string } }>(`/machines/:mac${ASK_PATH}`, { bodyLimit: MAX_BODY_BYTES }, (request) => {
    const [name, password = ''] = typeof request.body === 'string' ? request.body.split('\n') : [''];
    return context.answer(request, (caller) => dialogs.signIn(caller, name, password, clientOf(caller)), refusalReply);
  });
  app.post<{ Params: { mac: string; ticket: string; choice: string } }>(
    `/machines/:mac${ASK_PATH}/:ticket/:choice`,
    { bodyLimit: MAX_BODY_BYTES },
    (request) => {
      const { ticket, choice } = request.params;
      return context.answer(
        request,
        (caller) => dialogs.answer(caller, ticket, choice, clientOf(caller)),
        refusalReply,
      );
    },
  );
}
