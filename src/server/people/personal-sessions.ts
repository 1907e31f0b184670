// Gives a person's disks to the machine at which they have signed in, and takes them from the one before.
import { GlassdiskError, inBackground } from '../../base/errors.js';
import { entryOf } from '../../base/maps.js';
import { SerialQueue } from '../../base/serial-queue.js';
import { Turns } from '../../base/turns.js';
import { type Authenticated, isStillAuthenticated } from '../../people/authenticate.js';
import { ensureHomeDisk } from '../../people/home-disk.js';
import type { Departure } from '../../people/sign-ins/day-files.js';
import { SignInRecorder } from '../../people/sign-ins/recorder.js';
import { checkSignInIsVolatile } from '../../store/access.js';
import type { UserRecord } from '../../store/catalog/catalog.js';
import { disksOf, personalDiskNamed } from '../../store/catalog/people.js';
import {
  closedSignInsIn,
  closeSignIn,
  openSignIn,
  openSignInOf,
  openSignInsIn,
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

export interface SessionRequest {
  readonly person: Authenticated;
  readonly machine: string;
  /** The user that the machine is to boot. */
  readonly system: string;
  /** The machine from which the person has agreed to take their disks. */
  readonly takesOverFrom: string | undefined;
}

export class PersonalSessions {
  /** Each person's changes go through a queue, so that two machines never both get the disks. */
  private readonly people = new Map<string, SerialQueue>();
  /** So do each machine's, so that a restart comes before a session or after it. This queue is taken first. */
  private readonly machines = new Map<string, SerialQueue>();
  private readonly homeTurns = new Turns(HOMES_AT_ONCE);
  private readonly presence: Presence;
  private readonly rounds = new SerialQueue();
  private timer: NodeJS.Timeout | undefined;
  readonly recorder: SignInRecorder;

  constructor(
    private readonly store: Store,
    private readonly exports: UserExports,
  ) {
    this.presence = new Presence(store, exports);
    this.recorder = new SignInRecorder(store);
  }

  /** Begins to look out for the machines that go or come back without a word, and for suspensions. */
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
   * Calls `boot` with the secret export name of the home disk. If the person is still at another machine, and has not
   * agreed to leave it, it changes nothing and names that machine. Nothing begins once `signal` is aborted.
   */
  async begin<Boot>(
    request: SessionRequest,
    signal: AbortSignal,
    boot: (homeExport: string) => Promise<Boot>,
  ): Promise<{ boot: Boot } | { elsewhere: string }> {
    const { store } = this;
    const { person, machine } = request;
    const check = (): Promise<void> => store.catalog.read(() => this.checkHolds(request, signal));
    // This can take long, and whoever is next at the machine must not wait for it.
    const home = await this.homeTurns.run(async () => {
      await check();
      return inQueue(this.people, person.name, () => ensureHomeDisk(store, person));
    }, signal);
    return inQueue(this.machines, machine, async () => {
      await check();
      await this.signOut(machine);
      return inQueue(this.people, person.name, () => this.handOver(request, home, signal, boot));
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
    boot: (homeExport: string) => Promise<Boot>,
  ): Promise<{ boot: Boot } | { elsewhere: string }> {
    const { store, exports } = this;
    const { catalog } = store;
    const { person, machine, system, takesOverFrom } = request;
    const other = await catalog.read(() => this.lastSessionOf(person.name));
    if (other && other.machine !== takesOverFrom && (await this.isRunning(other.system)))
      return { elsewhere: other.machine };
    await catalog.read(() => {
      this.checkHolds(request, signal, home);
      for (const disk of [home, system]) checkNotHeld(store, disk);
    });
    const isTakeover = other !== undefined && other.machine === takesOverFrom;
    await this.noteDeparture(person.name, isTakeover ? 'takeover' : 'lost', isTakeover ? machine : undefined);
    await this.endBootsOf(person.name);
    // That machine may be running its own system, with the person's programs and files in its memory.
    if (other) await exports.servedDisk(other.system).endBoot();
    const { token } = await exports.servedDisk(home).reserveBoot();
    const begun = await boot(`${home}/${token}`);
    await catalog.write(() => {
      this.checkHolds(request, signal, home);
      saveSignIn(catalog, { machine, person: person.name, system });
    });
    store.note('sign-in', `${person.name} signed in at ${machine}.`, { person: person.name, machine, user: system });
    this.presence.forget(person.name);
    this.recorder.record({ event: 'sign-in', person: person.name, machine });
    return { boot: begun };
  }

  /** Throws if anything on which the request rests has changed since the password was checked. */
  private checkHolds({ person, machine, system }: SessionRequest, signal: AbortSignal, home?: string): void {
    const { catalog } = this.store;
    signal.throwIfAborted();
    checkAsks(catalog.user(machine));
    if (!isStillAuthenticated(catalog, person))
      throw new GlassdiskError('Your account or its password has just been changed. Sign in again.');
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

  /** With `suspended`, only if that person is there. Their machine is then still running, and is made to restart. */
  private async signOut(machine: string, suspended?: string): Promise<void> {
    const { catalog } = this.store;
    const personThere = (): Promise<string | undefined> => catalog.read(() => signInAt(catalog, machine)?.person);
    const person = suspended ?? (await personThere());
    if (person === undefined) return;
    await inQueue(this.people, person, async () => {
      if ((await personThere()) !== person) return;
      await this.noteDeparture(person, suspended ? 'suspension' : 'restart');
      await this.endBootsOf(person);
      const running = suspended && (await catalog.read(() => this.lastSessionOf(person)));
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
    const [open, closed, suspended] = await catalog.read(
      () => [openSignInsIn(catalog), closedSignInsIn(catalog), suspendedSignInsIn(catalog)] as const,
    );
    const endings = suspended.map(({ machine, person }) =>
      inQueue(this.machines, machine, () => this.signOut(machine, person)),
    );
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
