// The agents in running machines, each of which keeps a request open and is sent its orders in the answer.
import { randomUUID } from 'node:crypto';
import type { Writable } from 'node:stream';
import { inBackground } from '../../base/errors.js';
import { signInOf } from '../../store/catalog/sign-ins.js';
import type { Order, OrderResult, Recipients } from '../../store/running-server.js';
import type { Store } from '../../store/store.js';
import { type Claim, type ProvenBoot, provenBoot } from './proof.js';

/** The boot listener drops a connection after 60 s of silence, and an agent after 120 s. */
const BEAT_MS = 45_000;

interface Agent {
  readonly claim: Claim;
  readonly lines: Writable;
}

export class Agents {
  /** By machine, oldest first. */
  private readonly byMachine = new Map<string, Agent[]>();
  /** By the id of an order. */
  private readonly awaited = new Map<string, (result: OrderResult) => void>();
  private readonly greeters: ((boot: ProvenBoot) => unknown)[] = [];

  constructor(private readonly store: Store) {}

  /** Orders are not kept. So `greet` is called whenever an agent connects, to send what that may have missed. */
  onConnect(greet: (boot: ProvenBoot) => unknown): void {
    this.greeters.push(greet);
  }

  /** Sends the machine's orders to `lines`, until that closes. */
  add(boot: ProvenBoot, claim: Claim, lines: Writable): void {
    const { byMachine } = this;
    const { machine } = boot;
    const agent = { claim, lines };
    const others = byMachine.get(machine) ?? [];
    // The person at the machine can connect too. The real agent was there before them, and must keep its place.
    const first = others.find((each) => each.claim.exportNames === claim.exportNames);
    byMachine.set(machine, first ? [first, agent] : [agent]);
    for (const other of others) if (other !== first) other.lines.destroy();
    const beat = setInterval(() => lines.write('\n'), BEAT_MS).unref();
    lines.once('close', () => {
      clearInterval(beat);
      const rest = byMachine.get(machine)?.filter((each) => each !== agent) ?? [];
      if (rest.length > 0) byMachine.set(machine, rest);
      else byMachine.delete(machine);
    });
    lines.write('\n');
    for (const greet of this.greeters) inBackground(this.store.log, `send orders to ${machine}`, () => greet(boot));
  }

  async order({ machines = [], people = [] }: Recipients, order: Order): Promise<Record<string, OrderResult>> {
    const { catalog } = this.store;
    // A connection can outlast its boot, and must not hear what is meant for the next person.
    const agentsAt = (machine: string, person?: string): Agent[] =>
      (this.byMachine.get(machine) ?? []).filter(({ claim }) => {
        const boot = provenBoot(catalog, claim);
        return boot?.machine === machine && (person === undefined || boot.person === person);
      });
    const found = await catalog.read(() => [
      ...machines.map((name) => [name, agentsAt(name)] as const),
      ...people.map((name) => [name, agentsAt(signInOf(catalog, name)?.machine ?? '', name)] as const),
    ]);
    return Object.fromEntries(
      await Promise.all(found.map(async ([name, agents]) => [name, await this.send(agents, order)])),
    );
  }

  /** Only the machine that was sent an order knows its id. */
  report(id: string, result: OrderResult): void {
    this.awaited.get(id)?.(result);
  }

  private async send(agents: readonly Agent[], { verb, args = [], waitMs = 0 }: Order): Promise<OrderResult> {
    if (agents.length === 0) return { outcome: 'unreachable', output: '' };
    const id = randomUUID();
    for (const { lines } of agents) lines.write(`${[id, verb, ...args].map(encodeURIComponent).join(' ')}\n`);
    let timer: NodeJS.Timeout | undefined;
    return new Promise<OrderResult>((resolve) => {
      this.awaited.set(id, resolve);
      timer = setTimeout(resolve, waitMs, { outcome: 'sent', output: '' }).unref();
    }).finally(() => {
      clearTimeout(timer);
      this.awaited.delete(id);
    });
  }
}
