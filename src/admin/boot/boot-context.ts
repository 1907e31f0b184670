// What the boot listener's routes share.
import { GlassdiskError, messageOf } from '../../base/errors.js';
import type { WaitingMachines } from '../../netboot/machines/waiting.js';
import type { ReconnectOptions } from '../../netboot/reconnect/arguments.js';
import type { DiskServer } from '../../server/disk-server.js';
import type { Store } from '../../store/store.js';
import { type BootPlan, BootPlanner } from './boot-planner.js';
import { addressOf, type Caller, identifyCaller, type MachineCall } from './callers.js';

export class BootContext {
  readonly planner: BootPlanner;

  constructor(
    readonly store: Store,
    readonly server: DiskServer,
    private readonly waiting: WaitingMachines,
    reconnect: ReconnectOptions,
  ) {
    this.planner = new BootPlanner(store, server, reconnect);
  }

  identify(request: MachineCall): Promise<Caller> {
    return identifyCaller(this.store.catalog, this.waiting, request);
  }

  /** The plan for a boot loader that cannot ask who is there. */
  planUnasked(caller: Caller): Promise<BootPlan> {
    return this.planner.plan(caller, (caller.draft ?? caller.own).name);
  }

  /** Answers a machine. If that fails, the cause is logged, and `refuse` puts it in the machine's language. */
  async answer(
    request: MachineCall,
    respond: (caller: Caller) => Promise<string>,
    refuse: (cause: string) => string,
  ): Promise<string> {
    try {
      return await respond(await this.identify(request));
    } catch (error) {
      this.store.log(`The machine at ${addressOf(request)} cannot boot: ${messageOf(error)}`);
      return refuse(error instanceof GlassdiskError && error.code !== 'EIO' ? error.message : "See the server's log.");
    }
  }
}
