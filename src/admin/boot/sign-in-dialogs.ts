// The questions between a password and a boot: a new password, which system, and whether to leave another machine.
import { performance } from 'node:perf_hooks';
import { GlassdiskError } from '../../base/errors.js';
import { GuessThrottle } from '../../base/guess-throttle.js';
import { entryOf } from '../../base/maps.js';
import { SerialQueue } from '../../base/serial-queue.js';
import type { Menu } from '../../netboot/sign-in/menu.js';
import { AccountRefused, type Authenticated, authenticate } from '../../people/authenticate.js';
import { asPrintedOn, keyboardOf } from '../../people/keyboards.js';
import { changeOwnPassword, checkChosenPassword } from '../../people/own-password.js';
import { checkAsks, type PersonalSessions, type SessionRequest } from '../../server/people/personal-sessions.js';
import type { UserRecord } from '../../store/catalog/catalog.js';
import { examFor } from '../../store/catalog/exams.js';
import { newToken } from '../../store/catalog/grants.js';
import { disksOf, findPerson } from '../../store/catalog/people.js';
import type { Store } from '../../store/store.js';
import { isSameSecret } from '../http.js';
import type { Caller } from './callers.js';

/** A menu that is left on the screen, or a machine that is left to restart, must not let the next person in. */
export const ANSWER_MS = 120_000;

const TOO_LATE = 'That took too long. Sign in again.';

/** Starts the chosen system for the person, and returns what to tell the machine. */
export type StartSystem = (system: string, person: Authenticated, homeExport: string) => Promise<string>;

/** How to speak to one kind of client. */
export interface DialogClient {
  /** The path under which it sends its answers. */
  readonly path: string;
  /** Aborted if it stops waiting for the reply. */
  readonly hungUp: AbortSignal;
  show(menu: Menu): string;
  /** Shows the title, and sends the next name and password to `path`. */
  askLogin(title: string, path: string): string;
  readonly start: StartSystem;
}

/** Returns what to tell the machine. */
export type DialogStep = (caller: Caller, client: DialogClient) => Promise<string>;

export interface Login {
  readonly name: string;
  readonly password: string;
  /** It was typed in the system's own layout. */
  readonly isAsPrinted?: boolean;
}

/** One request of a machine. */
interface Step {
  readonly machine: string;
  readonly login: Login;
  readonly client: DialogClient;
  /** Aborted once the machine has hung up, restarted or sent another request. */
  readonly signal: AbortSignal;
}

interface OpenQuestion {
  /** The secret that an answer must bring. */
  readonly ticket: string;
  readonly askedMs: number;
  readonly login: Login;
  readonly person: Authenticated;
  /** What each choice of a menu leads to. */
  readonly outcomes?: readonly SessionRequest[];
  /** A new password that is to be typed again. */
  readonly chosen?: string;
}

export class SignInDialogs {
  private readonly throttle = new GuessThrottle();
  /** These three are by machine. Each has one sign-in under way at most, which bounds how many can wait. */
  private readonly steps = new Map<string, AbortController>();
  private readonly checks = new Map<string, SerialQueue>();
  private readonly questions = new Map<string, OpenQuestion>();

  constructor(
    private readonly store: Store,
    private readonly sessions: PersonalSessions,
  ) {}

  async signIn({ own }: Caller, login: Login, client: DialogClient): Promise<string> {
    checkAsks(own);
    const step = this.nextStep(own.name, login, client);
    const person = await this.check(step);
    if (!person.mustChange) return this.offerSystems(step, own, person);
    return this.askNewPassword(step, person, `${person.name}, choose a password of your own.`);
  }

  async takeNewPassword({ own }: Caller, ticket: string, login: Login, client: DialogClient): Promise<string> {
    const { store } = this;
    const { person, chosen } = this.takeQuestion(own, ticket);
    const step = this.nextStep(own.name, login, client);
    const { name, passwords } = await this.read(login);
    const [password] = passwords;
    // Somebody else may have come to the machine, and taken this for the usual prompt.
    if (name !== person.name || !person.mustChange) throw new GlassdiskError('That was not your name. Sign in again.');
    if (password === chosen) return this.offerSystems(step, own, await changeOwnPassword(store, person, password));
    if (chosen !== undefined) return this.askNewPassword(step, person, 'The two passwords differ.');
    try {
      await checkChosenPassword(store, name, password);
    } catch (error) {
      if (!(error instanceof GlassdiskError)) throw error;
      return this.askNewPassword(step, person, error.message);
    }
    return client.askLogin('Type both once more.', this.open(step, { person, chosen: password }));
  }

  private askNewPassword(step: Step, person: Authenticated, why: string): string {
    return step.client.askLogin(`${why} Type your name and a NEW password.`, this.open(step, { person }));
  }

  private async offerSystems(step: Step, own: UserRecord, person: Authenticated): Promise<string> {
    const { catalog } = this.store;
    const [exam, systems] = await catalog.read(
      () =>
        [
          examFor(catalog, person.name, own.name),
          disksOf(catalog, person.name).flatMap(({ user, role }) => (role === 'system' ? [catalog.user(user)] : [])),
        ] as const,
    );
    const choices = [own, ...systems].map((user) => ({
      label: labelOf(user, user === own),
      outcome: { person, machine: own.name, system: user.name, exam, takesOverFrom: undefined },
    }));
    if (exam || choices.length === 1) return this.proceed(step, choices[0].outcome);
    return this.ask(step, `${person.name}, choose a system.`, choices);
  }

  async answer({ own }: Caller, ticket: string, choice: string, client: DialogClient): Promise<string> {
    const question = this.takeQuestion(own, ticket);
    const outcome = question.outcomes?.[Number(choice)];
    if (!outcome) throw new GlassdiskError(TOO_LATE);
    const step = this.nextStep(own.name, question.login, client);
    // Only the directory knows whether the password has been changed there since.
    if (outcome.person.isOfDirectory) await this.check(step);
    return this.proceed(step, outcome);
  }

  /** Ends the sign-in that is under way at the machine, however far it has come. */
  abandonAt(machine: string): void {
    this.steps.get(machine)?.abort(new GlassdiskError('It has started again during a sign-in.'));
    this.steps.delete(machine);
    this.questions.delete(machine);
  }

  private takeQuestion(own: UserRecord, ticket: string): OpenQuestion {
    checkAsks(own);
    const question = this.questions.get(own.name);
    this.questions.delete(own.name);
    if (question && isSameSecret(ticket, question.ticket) && performance.now() - question.askedMs < ANSWER_MS)
      return question;
    throw new GlassdiskError(TOO_LATE);
  }

  private nextStep(machine: string, login: Login, client: DialogClient): Step {
    const { hungUp } = client;
    hungUp.throwIfAborted();
    this.abandonAt(machine);
    const step = new AbortController();
    hungUp.addEventListener('abort', () => step.abort(hungUp.reason));
    this.steps.set(machine, step);
    return { machine, login, client, signal: step.signal };
  }

  /**
   * What was meant, with the likelier password first. A name is shown, so people mend it until it looks right. A password
   * also counts as it came, since some firmware has the school's layout, and some keyboards do not.
   */
  private read({ name, password, isAsPrinted }: Login): Promise<{ name: string; passwords: string[] }> {
    const { catalog } = this.store;
    return catalog.read(() => {
      const keyboard = isAsPrinted ? 'us' : keyboardOf(catalog);
      const names = [name, asPrintedOn(keyboard, name)].map((each) => each.trim().toLowerCase());
      return {
        name: names.find((each) => findPerson(catalog, each)) ?? names[0],
        passwords: [...new Set([asPrintedOn(keyboard, password), password])],
      };
    });
  }

  /** Guesses are counted for the machine, which is harder to change than its address. */
  async check({ machine, login, signal }: Pick<Step, 'machine' | 'login'> & Partial<Step>): Promise<Authenticated> {
    let person: Authenticated | undefined;
    let refusal: AccountRefused | undefined;
    const { name, passwords } = await this.read(login);
    const isRight = async (): Promise<boolean> => {
      try {
        for (const password of passwords) person ??= await authenticate(this.store, name, password, signal);
      } catch (error) {
        if (!(error instanceof AccountRefused)) throw error;
        refusal = error;
      }
      const event = refusal ? 'refused' : 'wrong-passwords';
      if (!person) this.sessions.recorder.record({ event, person: name, machine, reason: refusal?.reason });
      return person !== undefined;
    };
    // An abandoned check that has begun is finished and counted first.
    const queue = entryOf(this.checks, machine, () => new SerialQueue());
    await queue.run(() => this.throttle.attempt(machine, name, isRight));
    signal?.throwIfAborted();
    if (!person) throw refusal ?? new GlassdiskError('The name or the password is wrong.');
    return person;
  }

  private async proceed(step: Step, request: SessionRequest): Promise<string> {
    const { person } = request;
    const result = await this.sessions.begin(request, step.signal, (system, home) =>
      step.client.start(system, person, home),
    );
    if ('boot' in result) {
      // The person is here, so somebody else may be in front of a menu that they have left open.
      for (const [machine, question] of this.questions)
        if (question.person.name === person.name) this.questions.delete(machine);
      return result.boot;
    }
    const { elsewhere } = result;
    const label = `Restart ${elsewhere} and go on here. Unsaved work there is lost.`;
    const outcome = { ...request, takesOverFrom: elsewhere };
    return this.ask(step, `You are still signed in at ${elsewhere}.`, [{ label, outcome }]);
  }

  private ask(step: Step, title: string, choices: { label: string; outcome: SessionRequest }[]): string {
    const outcomes = choices.map(({ outcome }) => outcome);
    const path = this.open(step, { person: outcomes[0].person, outcomes });
    return step.client.show({ title, path, labels: choices.map(({ label }) => label) });
  }

  /** Returns the path for the answer. */
  private open(
    { machine, login, client, signal }: Step,
    about: Omit<OpenQuestion, 'ticket' | 'askedMs' | 'login'>,
  ): string {
    signal.throwIfAborted();
    const ticket = newToken();
    this.questions.set(machine, { ticket, askedMs: performance.now(), login, ...about });
    // The password stays in memory no longer than it is of use.
    setTimeout(
      () => this.questions.get(machine)?.ticket === ticket && this.questions.delete(machine),
      ANSWER_MS,
    ).unref();
    return `${client.path}/${ticket}`;
  }
}

function labelOf({ name, group, image, volatile }: UserRecord, isMachines: boolean): string {
  const system = group ?? image ?? name;
  return isMachines ? `${system} (the usual system here)` : volatile ? system : `${system} (your own copy)`;
}
