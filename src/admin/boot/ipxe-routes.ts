// The routes for iPXE's scripts.
import type { FastifyInstance } from 'fastify';
import { bootScript, ENTRY_SCRIPT, refusalScript, sanScript } from '../../netboot/ipxe.js';
import type { BootContext } from './boot-context.js';
import type { BootPlan } from './boot-planner.js';
import type { MachineRequest } from './callers.js';

export function addIpxeRoutes(app: FastifyInstance, context: BootContext): void {
  app.get('/boot.ipxe', async () => ENTRY_SCRIPT);
  app.get('/machines/:mac/script', (request: MachineRequest) =>
    context.answer(
      request,
      async (caller) => scriptOf(await context.planner.plan(caller, (caller.draft ?? caller.own).name)),
      refusalScript,
    ),
  );
}

/** Every boot by iPXE ends here, also one after a sign-in. */
function scriptOf(plan: BootPlan): string {
  return 'sanUri' in plan ? sanScript(plan) : bootScript(plan);
}
