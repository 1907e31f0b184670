// What the boot listener's routes share.
import { performance } from 'node:perf_hooks';
import type { FastifyRequest } from 'fastify';
import { GlassdiskError, messageOf } from '../../base/errors.js';
import type { Router } from '../../netboot/machines/routers.js';
import type { WaitingMachines } from '../../netboot/machines/waiting.js';
import type { ReconnectOptions } from '../../netboot/reconnect/arguments.js';
import { askArguments } from '../../netboot/sign-in/initrd-messages.js';
import { type Authenticated, isStillAuthenticated } from '../../people/authenticate.js';
import { type Claim, type ProvenBoot, proveBoot } from '../../server/agents/proof.js';
import type { DiskServer } from '../../server/disk-server.js';
import { checkAsks, PersonalSessions } from '../../server/people/personal-sessions.js';
import { isUnusedGrant } from '../../store/catalog/grants.js';
import { outdatedSignInsIn, signInAt } from '../../store/catalog/sign-ins.js';
import type { Store } from '../../store/store.js';
import { type BootPlan, BootPlanner } from './boot-planner.js';
import { addressOf, type Caller, identifyCaller, type MachineCall, numericListenerOf } from './callers.js';
import { ANSWER_MS, SignInDialogs } from './sign-in-dialogs.js';

/** Under a machine's folder, where its second initrd signs a person in. */
export const ASK_PATH = '/ask';

/** The system that a person has chosen in the initrd, and that the machine is restarting to boot. */
interface Chosen {
  readonly plan: BootPlan;
  readonly person: Authenticated;
  readonly mac: string;
  readonly chosenMs: number;
}

/** What assets/session/Channel.pm says of its boot. */
export function claimOf(request: FastifyRequest): Claim {
  return { exportNames: String(request.headers['glassdisk-boot'] ?? ''), address: addressOf(request) };
}

export class BootContext {
  readonly planner: BootPlanner;
  readonly dialogs: SignInDialogs;
  readonly sessions: PersonalSessions;
  /** By machine. */
  private readonly chosen = new Map<string, Chosen>();

  constructor(
    readonly store: Store,
    readonly server: DiskServer,
    readonly waiting: WaitingMachines,
    reconnect: ReconnectOptions,
    readonly secondInitrd: Buffer,
    private readonly routers: readonly Router[],
  ) {
    this.planner = new BootPlanner(store, server, reconnect);
    this.sessions = new PersonalSessions(store, server.exports);
    this.dialogs = new SignInDialogs(store, this.sessions);
  }

  identify(request: MachineCall): Promise<Caller> {
    return identifyCaller(this.store.catalog, this.waiting, this.routers, request);
  }

  /** For a request from a running system, as by `/run/glassdisk/ask`. Throws unless its boot is the current one. */
  prove(request: FastifyRequest): Promise<ProvenBoot> {
    const { catalog } = this.store;
    return catalog.read(() => proveBoot(catalog, claimOf(request)));
  }

  /** Signs out whoever was at the machine. Returns the user that it boots, or undefined if it is to ask who is there. */
  async userAfterRestart({ own, draft }: Caller): Promise<string | undefined> {
    this.chosen.delete(own.name);
    this.dialogs.abandonAt(own.name);
    await this.sessions.endAt(own.name);
    // Whoever was there may have kept its token, and could hold the disk from another machine to stop this boot.
    if (own.access.guarded && own.volatile) await this.server.exports.servedDisk(own.name).endBoot();
    if (draft || !own.access.signIn) return (draft ?? own).name;
    checkAsks(own);
    return undefined;
  }

  /** The plan for a boot loader that cannot ask who is there, and leaves that to the second initrd. */
  async planUnasked(caller: Caller): Promise<BootPlan> {
    const { own, folder } = caller;
    const chosen = this.chosen.get(own.name);
    // It is for one start. Whoever switches the machine on after that may be somebody else.
    this.chosen.delete(own.name);
    if (chosen && (await this.stillHolds(chosen, caller))) return chosen.plan;
    const user = await this.userAfterRestart(caller);
    if (user !== undefined) return this.planner.plan(caller, user);
    return this.planner.plan(caller, own.name, askArguments(numericListenerOf(caller), folder + ASK_PATH), true);
  }

  keepForRestart({ own, mac }: Caller, person: Authenticated, plan: BootPlan): void {
    this.chosen.set(own.name, { plan, person, mac, chosenMs: performance.now() });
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

  private async stillHolds({ plan, person, mac, chosenMs }: Chosen, caller: Caller): Promise<boolean> {
    const { catalog } = this.store;
    const { own, draft } = caller;
    if (mac !== caller.mac || draft || !own.access.signIn || performance.now() - chosenMs >= ANSWER_MS) return false;
    return catalog.read(
      () =>
        signInAt(catalog, own.name)?.system === plan.user &&
        !outdatedSignInsIn(catalog).some(({ machine }) => machine === own.name) &&
        isUnusedGrant(catalog, plan.user, plan.token) &&
        isStillAuthenticated(catalog, person),
    );
  }
}
