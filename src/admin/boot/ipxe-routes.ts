// The routes for iPXE's scripts.
import type { FastifyInstance } from 'fastify';
import { bootScript, ENTRY_SCRIPT, refusalScript, sanScript } from '../../netboot/ipxe.js';
import type { BootContext } from './boot-context.js';
import type { BootPlan } from './boot-planner.js';
import type { Caller, MachineRequest } from './callers.js';
import { addIpxeSignInRoutes, loginScriptFor } from './ipxe-sign-in-routes.js';

export function addIpxeRoutes(app: FastifyInstance, context: BootContext): void {
  app.get('/boot.ipxe', async () => ENTRY_SCRIPT);
  const firstScript = async (caller: Caller): Promise<string> => {
    const user = await context.userAfterRestart(caller);
    return user === undefined ? loginScriptFor(caller) : scriptOf(await context.planner.plan(caller, user));
  };
  app.get('/machines/:mac/script', (request: MachineRequest) => context.answer(request, firstScript, refusalScript));
  addIpxeSignInRoutes(app, context, scriptOf);
}

/** Every boot by iPXE ends here, also one after a sign-in. */
function scriptOf(plan: BootPlan): string {
  return 'sanUri' in plan ? sanScript(plan) : bootScript(plan);
}
