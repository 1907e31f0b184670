// The routes for iPXE's scripts.
import type { FastifyInstance } from 'fastify';
import { bootScript, ENTRY_SCRIPT, refusalScript, sanScript } from '../../netboot/ipxe.js';
import type { BootContext } from './boot-context.js';
import type { BootPlan } from './boot-planner.js';
import type { Caller, MachineRequest } from './callers.js';
import { addSignInRoutes, loginScriptFor } from './sign-in-routes.js';

export function addIpxeRoutes(app: FastifyInstance, context: BootContext): void {
  app.get('/boot.ipxe', async () => ENTRY_SCRIPT);
  const { asking } = context.waiting;
  /** Every boot by iPXE ends here, also one after a sign-in. */
  const scriptOf = (caller: Caller, plan: BootPlan): string => {
    asking.remove(caller.own.name);
    return 'sanUri' in plan ? sanScript(plan) : bootScript(plan);
  };
  const firstScript = async (caller: Caller): Promise<string> => {
    const user = await context.userAfterRestart(caller);
    if (user !== undefined) return scriptOf(caller, await context.planner.plan(caller, user));
    asking.add(caller.own.name, caller.address);
    return loginScriptFor(caller);
  };
  app.get('/machines/:mac/script', (request: MachineRequest) => context.answer(request, firstScript, refusalScript));
  addSignInRoutes(app, context, scriptOf);
}
