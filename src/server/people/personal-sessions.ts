// Gives a person's disks to the machine at which they have signed in, and takes them from the one before.
import { entryOf } from '../../base/maps.js';
import { SerialQueue } from '../../base/serial-queue.js';
import { checkSamePerson, disksOf, type Person } from '../../store/catalog/people.js';
import { removeSignIn, saveSignIn, signInAt, signInOf } from '../../store/catalog/sign-ins.js';
import { checkNotHeld } from '../../store/holds.js';
import { ensureHomeDisk } from '../../store/people/home-disk.js';
import type { Store } from '../../store/store.js';
import type { UserExports } from '../user-exports.js';

export interface SessionRequest {
  readonly person: Person;
  readonly machine: string;
  /** The user that the machine is to boot. */
  readonly system: string;
  /** The machine from which the person has agreed to take their disks. */
  readonly takesOverFrom: string | undefined;
}

export class PersonalSessions {
  /** Each person's changes go through a queue, so that two machines never both get the disks. */
  private readonly queues = new Map<string, SerialQueue>();

  constructor(
    private readonly store: Store,
    private readonly exports: UserExports,
  ) {}

  /**
   * Calls `boot` with the secret export name of the home disk. If the person is still at another machine, and has not
   * agreed to leave it, it changes nothing and names that machine.
   */
  async begin<Boot>(
    { person, machine, system, takesOverFrom }: SessionRequest,
    boot: (homeExport: string) => Promise<Boot>,
  ): Promise<{ boot: Boot } | { elsewhere: string }> {
    const { store, exports } = this;
    const { catalog } = store;
    await this.endAt(machine);
    return this.enqueue(person.name, async () => {
      const last = await catalog.read(() => signInOf(catalog, person.name));
      const other = last?.machine === machine ? undefined : last;
      if (other && other.machine !== takesOverFrom && (await this.isRunning(other.system)))
        return { elsewhere: other.machine };
      const home = await ensureHomeDisk(store, person);
      await catalog.read(() => {
        checkSamePerson(catalog, person);
        for (const disk of [home, system]) checkNotHeld(store, disk);
      });
      await this.endBootsOf(person.name);
      // That machine may be running its own system, with the person's programs and files in its memory.
      if (other) await exports.servedDisk(other.system).endBoot();
      const { token } = await exports.servedDisk(home).reserveBoot();
      const begun = await boot(`${home}/${token}`);
      await catalog.write(() => {
        checkSamePerson(catalog, person);
        saveSignIn(catalog, { machine, person: person.name, system });
      });
      store.note('sign-in', `${person.name} signed in at ${machine}.`, { person: person.name, machine, user: system });
      return { boot: begun };
    });
  }

  /** The machine has restarted, so whoever was at it has left, and the secrets of their disks must stop working. */
  async endAt(machine: string): Promise<void> {
    const { catalog } = this.store;
    const personThere = (): Promise<string | undefined> => catalog.read(() => signInAt(catalog, machine)?.person);
    const person = await personThere();
    if (person === undefined) return;
    await this.enqueue(person, async () => {
      if ((await personThere()) !== person) return;
      await this.endBootsOf(person);
      await catalog.write(() => removeSignIn(catalog, person));
      this.store.note('sign-out', `${person} left ${machine}.`, { person, machine });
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

  private enqueue<Result>(person: string, work: () => Promise<Result>): Promise<Result> {
    const queue = entryOf(this.queues, person, () => new SerialQueue());
    return queue.run(work).finally(() => queue.isEmpty && this.queues.delete(person));
  }
}
