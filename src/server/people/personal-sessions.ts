// Gives a person's disks to the machine at which they have signed in, and takes them from the one before.
import { performance } from 'node:perf_hooks';
import { GlassdiskError, inBackground } from '../../base/errors.js';
import { entryOf } from '../../base/maps.js';
import { SerialQueue } from '../../base/serial-queue.js';
import { Turns } from '../../base/turns.js';
import { startsBySan } from '../../netboot/san.js';
import { type Authenticated, checkStillAuthenticated } from '../../people/authenticate.js';
import { checkSameExam, ensureExamDisks, type Seat } from '../../people/exams/exam-disks.js';
import { WARNING_SECONDS } from '../../people/exams/start-exam.js';
import { ensureHomeDisk } from '../../people/home-disk.js';
import type { Departure } from '../../people/sign-ins/day-files.js';
import { SignInRecorder } from '../../people/sign-ins/recorder.js';
import { checkSignInIsVolatile } from '../../store/access.js';
import type { UserRecord } from '../../store/catalog/catalog.js';
import { findExam } from '../../store/catalog/exams.js';
import { disksOf, personalDiskNamed } from '../../store/catalog/people.js';
import {
  closedSignInsIn,
  closeSignIn,
  openSignIn,
  openSignInOf,
  openSignInsIn,
  outdatedSignInsIn,
  removeSignIn,
  type SignIn,
  saveSignIn,
  signInAt,
  signInOf,
  suspendedSignInsIn,
} from '../../store/catalog/sign-ins.js';
import { checkNotHeld } from '../../store/holds.js';
import type { Store } from '../../store/store.js';
import type { UserExports } from '../user-exports.js';
import { Presence } from './presence.js';

/** Each may run mke2fs, and have a scratch file. */
const HOMES_AT_ONCE = 8;
const ROUND_MS = 5000;
/** How long a machine gets to restart by itself after an exam's warning, before it is cut off. */
const RESTART_SECONDS = 30;

export interface SessionRequest extends Seat {
  readonly person: Authenticated;
  /** The user that the machine is to boot, unless an exam has another. */
  readonly system: string;
  /** The machine from which the person has agreed to take their disks. */
  readonly takesOverFrom: string | undefined;
}

interface SignOut {
  /** Nothing happens if this one is no longer the machine's. */
  readonly only?: SignIn;
  readonly cause?: Departure;
  /** The machine may still be running, and is made to restart. After an exam it always is. */
  readonly cutsOff?: boolean;
}

interface Warning {
  readonly untilMs: number;
  isSent: boolean;
}

const keyOf = (signIn: SignIn | undefined): string => `${signIn?.signedInAt} ${signIn?.person}`;

export class PersonalSessions {
  /** Each person's changes go through a queue, so that two machines never both get the disks. */
  private readonly people = new Map<string, SerialQueue>();
  /** So do each machine's, so that a restart comes before a session or after it. This queue is taken first. */
  private readonly machines = new Map<string, SerialQueue>();
  private readonly homeTurns = new Turns(HOMES_AT_ONCE);
  private readonly presence: Presence;
  private readonly rounds = new SerialQueue();
  /** For the sign-ins that an exam is about to end. */
  private warnings = new Map<string, Warning>();
  private timer: NodeJS.Timeout | undefined;
  readonly recorder: SignInRecorder;

  constructor(
    private readonly store: Store,
    private readonly exports: UserExports,
  ) {
    this.presence = new Presence(store, exports);
    this.recorder = new SignInRecorder(store);
  }

  /** Begins to look out for the machines that go or come back without a word, for suspensions and for exams. */
  watch(): void {
    const round = (): unknown => this.rounds.isEmpty && this.rounds.run(() => this.lookAround());
    this.timer = setInterval(() => inBackground(this.store.log, 'see who is signed in', round), ROUND_MS).unref();
  }

  async stop(): Promise<void> {
    clearInterval(this.timer);
    await this.rounds.drain();
    await this.recorder.drain();
  }

  /**
   * Calls `boot` with the system and the secret export name of the home disk. If the person is still at another machine, and has not
   * agreed to leave it, it changes nothing and names that machine. Nothing begins once `signal` is aborted.
   */
  async begin<Boot>(
    request: SessionRequest,
    signal: AbortSignal,
    boot: (system: string, homeExport: string) => Promise<Boot>,
  ): Promise<{ boot: Boot } | { elsewhere: string }> {
    const { store } = this;
    const { person, machine, exam } = request;
    const check = (): Promise<void> => store.catalog.read(() => this.checkHolds(request, signal));
    // This can take long, and whoever is next at the machine must not wait for it.
    const { home, system } = await this.homeTurns.run(async () => {
      await check();
      return inQueue(this.people, person.name, async () =>
        exam
          ? ensureExamDisks(store, request, exam)
          : { home: await ensureHomeDisk(store, person), system: request.system },
      );
    }, signal);
    return inQueue(this.machines, machine, async () => {
      await check();
      // A system that somebody has used must not go on with an exam's home in place of theirs.
      await this.signOut(machine, { cutsOff: exam !== undefined });
      return inQueue(this.people, person.name, () => this.handOver({ ...request, system }, home, signal, boot));
    });
  }

  /** The machine has restarted, so whoever was at it has left, and the secrets of their disks must stop working. */
  endAt(machine: string): Promise<void> {
    return inQueue(this.machines, machine, () => this.signOut(machine));
  }

  private async handOver<Boot>(
    request: SessionRequest,
    home: string,
    signal: AbortSignal,
    boot: (system: string, homeExport: string) => Promise<Boot>,
  ): Promise<{ boot: Boot } | { elsewhere: string }> {
    const { store, exports } = this;
    const { catalog } = store;
    const { person, machine, system, exam, takesOverFrom } = request;
    const other = await catalog.read(() => this.lastSessionOf(person.name));
    if (other && other.machine !== takesOverFrom && (await this.isRunning(other.system)))
      return { elsewhere: other.machine };
    await catalog.read(() => {
      this.checkHolds(request, signal, home);
      for (const disk of [home, system]) checkNotHeld(store, disk);
      if (exam && startsBySan(store, store.versions.targetOf(catalog.user(system))))
        throw new GlassdiskError('An exam cannot be sat on this system, since a SAN boot has no home for the work.');
    });
    const isTakeover = other !== undefined && other.machine === takesOverFrom;
    await this.noteDeparture(person.name, isTakeover ? 'takeover' : 'lost', isTakeover ? machine : undefined);
    await this.endBootsOf(person.name);
    // That machine may be running its own system, with the person's programs and files in its memory.
    if (other) await exports.servedDisk(other.system).endBoot();
    const { token } = await exports.servedDisk(home).reserveBoot();
    const begun = await boot(system, `${home}/${token}`);
    await catalog.write(() => {
      this.checkHolds(request, signal, home);
      saveSignIn(catalog, { machine, person: person.name, system, exam: exam?.name ?? null });
    });
    store.note('sign-in', `${person.name} signed in at ${machine}.`, { person: person.name, machine, user: system });
    this.presence.forget(person.name);
    this.recorder.record({ event: 'sign-in', person: person.name, machine, reason: exam && 'exam' });
    return { boot: begun };
  }

  /** Throws if anything on which the request rests has changed since the password was checked. */
  private checkHolds(request: SessionRequest, signal: AbortSignal, home?: string): void {
    const { person, machine, system } = request;
    const { catalog } = this.store;
    signal.throwIfAborted();
    checkAsks(catalog.user(machine));
    checkStillAuthenticated(catalog, person);
    checkSameExam(catalog, request);
    for (const disk of [system, home])
      if (disk !== undefined && disk !== machine && !this.owns(person.name, disk))
        throw new GlassdiskError(`The disk ${disk} is no longer yours. Sign in again.`);
  }

  private lastSessionOf(person: string): SignIn | undefined {
    const last = signInOf(this.store.catalog, person);
    // If that system has been given away since, somebody else may be running it.
    return last && (last.system === last.machine || this.owns(person, last.system)) ? last : undefined;
  }

  private owns(name: string, disk: string): boolean {
    return personalDiskNamed(this.store.catalog, disk)?.person === name;
  }

  private async signOut(machine: string, { only, cause, cutsOff }: SignOut = {}): Promise<void> {
    const { catalog } = this.store;
    const signInThere = (): Promise<SignIn | undefined> => catalog.read(() => signInAt(catalog, machine));
    const signIn = only ?? (await signInThere());
    if (!signIn) return;
    const { person, exam } = signIn;
    await inQueue(this.people, person, async () => {
      if (keyOf(await signInThere()) !== keyOf(signIn)) return;
      const isOver = await catalog.read(() => findExam(catalog, exam)?.endedAt);
      await this.noteDeparture(person, cause ?? (isOver ? 'exam' : 'restart'));
      await this.endBootsOf(person);
      const running = (cutsOff || exam !== null) && (await catalog.read(() => this.lastSessionOf(person)));
      if (running) await this.exports.servedDisk(running.system).endBoot();
      await catalog.write(() => removeSignIn(catalog, person));
      this.store.note('sign-out', `${person} left ${machine}.`, { person, machine });
    });
  }

  /** Call it in the person's queue, while their home still has its connection. */
  private async noteDeparture(person: string, cause: Departure, to?: string): Promise<void> {
    const { catalog } = this.store;
    const open = await catalog.read(() => openSignInOf(catalog, person));
    if (!open) return;
    const reason = await this.presence.departureOf(person, open.home, cause);
    await catalog.write(() => closeSignIn(catalog, person));
    this.recorder.record({ event: 'sign-out', person, machine: open.machine, reason, to });
  }

  /** Each finding is checked again in its person's queue, since a sign-in may have come first. */
  private async lookAround(): Promise<void> {
    const { presence } = this;
    const { catalog } = this.store;
    const [open, closed, suspended, outdated] = await catalog.read(
      () =>
        [
          openSignInsIn(catalog),
          closedSignInsIn(catalog),
          suspendedSignInsIn(catalog),
          outdatedSignInsIn(catalog),
        ] as const,
    );
    const end = (signIns: readonly SignIn[], cause: Departure): Promise<void>[] =>
      signIns.map((only) =>
        inQueue(this.machines, only.machine, () => this.signOut(only.machine, { only, cause, cutsOff: true })),
      );
    const endings = [...end(suspended, 'suspension'), ...end(this.afterWarning(outdated), 'exam')];
    const departures = open
      .filter(({ person, home }) => presence.hasGone(person, home))
      .map(({ person, home }) =>
        inQueue(this.people, person, async () => presence.hasGone(person, home) && this.noteDeparture(person, 'lost')),
      );
    const isBack = ({ home, system }: (typeof closed)[number]): boolean =>
      presence.addressOn(home) !== undefined && presence.addressOn(home) === presence.addressOn(system);
    const returns = closed.filter(isBack).map(({ person, machine }) =>
      inQueue(this.people, person, async () => {
        const reopen = (): boolean => {
          if (signInOf(catalog, person)?.machine !== machine || openSignInOf(catalog, person)) return false;
          openSignIn(catalog, { person, machine });
          return true;
        };
        if (await catalog.write(reopen))
          this.recorder.record({ event: 'sign-in', person, machine, reason: 'reconnection' });
      }),
    );
    await Promise.all([...endings, ...departures, ...returns]);
  }

  /** Returns those whose time is up. Whoever has their own home gets some to save their work. */
  private afterWarning(outdated: readonly SignIn[]): SignIn[] {
    const { store, warnings: earlier } = this;
    const nowMs = performance.now();
    this.warnings = new Map();
    return outdated.filter((signIn) => {
      const { person, exam } = signIn;
      const warning = earlier.get(keyOf(signIn)) ?? {
        untilMs: nowMs + (WARNING_SECONDS + RESTART_SECONDS) * 1000,
        isSent: false,
      };
      this.warnings.set(keyOf(signIn), warning);
      if (exam !== null || nowMs >= warning.untilMs) return true;
      // A machine that is still starting hears it in a later round.
      if (!warning.isSent)
        inBackground(store.log, `warn ${person} of an exam`, async () => {
          const args = [`${Math.max(0, Math.round((warning.untilMs - nowMs) / 1000) - RESTART_SECONDS)}`];
          const results = await store.server.order({ people: [person] }, { verb: 'exam', args });
          warning.isSent = results[person].outcome !== 'unreachable';
        });
      return false;
    });
  }

  /** A machine that was switched off leaves its connection behind, so it is asked. */
  private async isRunning(system: string): Promise<boolean> {
    const { connections } = this.exports.servedDisk(system);
    await connections.dropUnresponsive();
    return !connections.isEmpty;
  }

  private async endBootsOf(person: string): Promise<void> {
    const { catalog } = this.store;
    for (const { user } of await catalog.read(() => disksOf(catalog, person)))
      await this.exports.servedDisk(user).endBoot();
  }
}

/** Throws unless people may sign in at the machine. */
export function checkAsks({ name, access, volatile }: UserRecord): void {
  if (!access.signIn) throw new GlassdiskError(`Nobody signs in at ${name}.`);
  checkSignInIsVolatile(name, access, volatile);
}

function inQueue<Result>(queues: Map<string, SerialQueue>, name: string, work: () => Promise<Result>): Promise<Result> {
  const queue = entryOf(queues, name, () => new SerialQueue());
  return queue.run(work).finally(() => queue.isEmpty && queues.delete(name));
}
