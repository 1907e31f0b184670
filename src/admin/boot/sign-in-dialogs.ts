// The questions between a password and a boot: which system, and whether to leave another machine.
import { performance } from 'node:perf_hooks';
import { GlassdiskError } from '../../base/errors.js';
import { GuessThrottle } from '../../base/guess-throttle.js';
import type { Menu } from '../../netboot/sign-in/menu.js';
import type { PersonalSessions, SessionRequest } from '../../server/people/personal-sessions.js';
import { checkSignInIsVolatile } from '../../store/access.js';
import type { UserRecord } from '../../store/catalog/catalog.js';
import { newToken } from '../../store/catalog/grants.js';
import { disksOf, type Person } from '../../store/catalog/people.js';
import { authenticate } from '../../store/people/authenticate.js';
import type { Store } from '../../store/store.js';
import { isSameSecret } from '../http.js';
import type { Caller } from './callers.js';

/** A menu that is left on the screen must not let the next person in. */
const ANSWER_MS = 120_000;

/** Starts the chosen system for the person, and returns what to tell the machine. */
export type StartSystem = (system: string, person: string, homeExport: string) => Promise<string>;

/** How to speak to one kind of client. */
export interface DialogClient {
  /** The path under which it sends its answers. */
  readonly path: string;
  show(menu: Menu): string;
  readonly start: StartSystem;
}

interface OpenQuestion {
  /** The secret that an answer must bring. */
  readonly ticket: string;
  readonly askedMs: number;
  /** What each choice leads to. */
  readonly outcomes: readonly SessionRequest[];
}

export class SignInDialogs {
  private readonly throttle = new GuessThrottle();
  /** By machine. */
  private readonly questions = new Map<string, OpenQuestion>();

  constructor(
    private readonly store: Store,
    private readonly sessions: PersonalSessions,
  ) {}

  async signIn({ own }: Caller, name: string, password: string, client: DialogClient): Promise<string> {
    const { catalog } = this.store;
    checkAsks(own);
    this.questions.delete(own.name);
    const person = await this.check(own.name, name, password);
    const systems = await catalog.read(() =>
      disksOf(catalog, person.name).flatMap(({ user, role }) => (role === 'system' ? [catalog.user(user)] : [])),
    );
    const choices = [own, ...systems].map((user) => ({
      label: labelOf(user, user === own),
      outcome: { person, machine: own.name, system: user.name, takesOverFrom: undefined },
    }));
    if (choices.length === 1) return this.proceed(choices[0].outcome, client);
    return this.ask(`${person.name}, choose a system.`, choices, client);
  }

  answer({ own }: Caller, ticket: string, choice: string, client: DialogClient): Promise<string> {
    checkAsks(own);
    const question = this.questions.get(own.name);
    this.questions.delete(own.name);
    const isOpen =
      question && isSameSecret(ticket, question.ticket) && performance.now() - question.askedMs < ANSWER_MS;
    const outcome = isOpen && question.outcomes[Number(choice)];
    if (!outcome) throw new GlassdiskError('That took too long. Sign in again.');
    return this.proceed(outcome, client);
  }

  /** Guesses are counted for the machine, which is harder to change than its address. */
  private async check(machine: string, name: string, password: string): Promise<Person> {
    let person: Person | undefined;
    await this.throttle.attempt(machine, name.trim().toLowerCase(), async () => {
      person = await authenticate(this.store, name, password);
      return person !== undefined;
    });
    if (!person) throw new GlassdiskError('The name or the password is wrong.');
    return person;
  }

  private async proceed(request: SessionRequest, client: DialogClient): Promise<string> {
    const { system, person } = request;
    const result = await this.sessions.begin(request, (home) => client.start(system, person.name, home));
    if ('boot' in result) return result.boot;
    const { elsewhere } = result;
    const label = `Restart ${elsewhere} and go on here. Unsaved work there is lost.`;
    const outcome = { ...request, takesOverFrom: elsewhere };
    return this.ask(`You are still signed in at ${elsewhere}.`, [{ label, outcome }], client);
  }

  private ask(title: string, choices: { label: string; outcome: SessionRequest }[], client: DialogClient): string {
    const ticket = newToken();
    const outcomes = choices.map(({ outcome }) => outcome);
    this.questions.set(outcomes[0].machine, { ticket, askedMs: performance.now(), outcomes });
    return client.show({ title, path: `${client.path}/${ticket}`, labels: choices.map(({ label }) => label) });
  }
}

/** Throws unless people may sign in at the machine. */
export function checkAsks({ name, access, volatile }: UserRecord): void {
  if (!access.signIn) throw new GlassdiskError(`Nobody signs in at ${name}.`);
  checkSignInIsVolatile(name, access, volatile);
}

function labelOf({ name, group, image, volatile }: UserRecord, isMachines: boolean): string {
  const system = group ?? image ?? name;
  return isMachines ? `${system} (the usual system here)` : volatile ? system : `${system} (your own copy)`;
}
