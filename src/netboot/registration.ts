// Registers machines, and makes the users that they lack.
import { GlassdiskError, messageOf } from '../errors.js';
import { checkAccess, OPEN_ACCESS } from '../vdisk/access.js';
import { type Machine, setMachine, userOfMachine } from '../vdisk/machines.js';
import { checkName } from '../vdisk/names.js';
import type { Store } from '../vdisk/store.js';
import { createUser, resolveBase, type UserBase, type UserOptions } from '../vdisk/users.js';

/** The rest describes the user, should there be none of that name. */
export interface Registration extends Machine {
  readonly group?: string;
  readonly image?: string;
  readonly volatile?: boolean;
  /** Where it was read, for messages. */
  readonly place?: string;
}

export interface RegistrationOptions extends UserOptions, Pick<Registration, 'group' | 'image'> {
  /** Lets an address go to another user than it has. */
  readonly reassign?: boolean;
}

/** All are checked before any is made, and doing it again changes nothing. Returns the names of the new users. */
export async function registerMachines(
  store: Store,
  machines: readonly Registration[],
  options: RegistrationOptions = {},
): Promise<string[]> {
  const { catalog } = store;
  const listed = new Map<string, string>();
  const newUsers = new Map<string, { base: UserBase; volatile?: boolean }>();
  checkAccess(options.access ?? OPEN_ACCESS);
  for (const machine of machines) {
    const { mac, user, place, volatile = options.volatile } = machine;
    try {
      checkName('user', user);
      if ((listed.get(mac) ?? user) !== user)
        throw new GlassdiskError(`${mac} is listed for both ${listed.get(mac)} and ${user}.`);
      listed.set(mac, user);
      const before = userOfMachine(catalog, mac) ?? user;
      if (before !== user && !options.reassign)
        throw new GlassdiskError(`${mac} boots ${before}. To give it ${user} instead, add --reassign.`);
      if (!catalog.has('user', user) && !newUsers.has(user))
        newUsers.set(user, { base: baseOf(store, machine, options), volatile });
    } catch (error) {
      throw new GlassdiskError(place ? `${place}: ${messageOf(error)}` : messageOf(error));
    }
  }
  for (const [name, { base, volatile }] of newUsers) await createUser(store, name, base, { ...options, volatile });
  catalog.atomically(() => {
    for (const machine of machines) setMachine(catalog, machine);
  });
  return [...newUsers.keys()];
}

function baseOf(store: Store, machine: Registration, defaults: RegistrationOptions): UserBase {
  const { group, image } = (machine.group ?? machine.image) ? machine : defaults;
  const base = group ? { group } : image && { image };
  if (!base) throw new GlassdiskError(`There is no user named ${machine.user}. To make one, give --group or --image.`);
  resolveBase(store, base);
  return base;
}
