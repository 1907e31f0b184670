// The machines that have tried to boot and are not registered. Anyone on the network can add to this list, so it is
// bounded and never stored. A machine asks again every few seconds, so a restart of the server loses nothing.

import { GlassdiskError } from '../../base/errors.js';
import type { Catalog } from '../../store/catalog/catalog.js';
import { userOfMachine } from '../../store/catalog/machines.js';
import { AskingMachines } from './asking.js';

const MAX_MACHINES = 4096;
/** Long enough to walk round a room and back. A visitor's laptop from yesterday is gone. */
const KEPT_MS = 3_600_000;

export interface WaitingMachine {
  /** What the machine shows on its screen. */
  readonly number: number;
  readonly mac: string;
  readonly address: string;
  readonly firstSeenAt: string;
  readonly lastSeenAt: string;
}

export class WaitingMachines {
  /** Registered machines wait too, for somebody to sign in. */
  readonly asking = new AskingMachines();
  /** The one that has been silent longest comes first. */
  private readonly byMac = new Map<string, WaitingMachine>();
  private lastNumber = 0;

  /** Notes an attempt to boot, and returns the machine's number. */
  note(mac: string, address: string): number {
    const now = new Date().toISOString();
    const known = this.byMac.get(mac);
    const { number, firstSeenAt } = known && isRecent(known) ? known : { number: ++this.lastNumber, firstSeenAt: now };
    this.byMac.delete(mac);
    this.byMac.set(mac, { number, mac, address, firstSeenAt, lastSeenAt: now });
    const [oldest] = this.byMac.keys();
    if (this.byMac.size > MAX_MACHINES) this.byMac.delete(oldest);
    return number;
  }

  /** In the order in which they first asked. Call it in a read of the catalog. */
  list(catalog: Catalog): WaitingMachine[] {
    return [...this.byMac.values()]
      .filter((machine) => isRecent(machine) && !userOfMachine(catalog, machine.mac))
      .sort((a, b) => a.number - b.number);
  }
}

function isRecent({ lastSeenAt }: WaitingMachine): boolean {
  return Date.now() - Date.parse(lastSeenAt) < KEPT_MS;
}

/** Gives each name a machine: those with the numbers or cards, or else all that wait, in order. It never picks among them. */
export function pairWithNames(
  waiting: readonly WaitingMachine[],
  names: readonly string[],
  numbersOrMacs?: readonly (number | string)[],
): (WaitingMachine & { user: string })[] {
  if (waiting.length === 0) throw new GlassdiskError('No machine is waiting. Start it from the network first.');
  const chosen = numbersOrMacs?.map((which) => {
    const machine = waiting.find(({ number, mac }) => which === number || which === mac);
    if (machine) return machine;
    if (typeof which === 'string') throw new GlassdiskError(`The machine ${which} is not waiting.`);
    throw new GlassdiskError(`No machine is waiting as number ${which}. See: glassdisk machine waiting`);
  });
  if (chosen && chosen.length !== names.length) throw new GlassdiskError('Give one number or card for each name.');
  if (!chosen && waiting.length !== names.length)
    throw new GlassdiskError(
      `Machines waiting: ${waiting.length}. Names given: ${names.length}. Choose with --number, from: glassdisk machine waiting`,
    );
  return (chosen ?? waiting).map((machine, at) => ({ ...machine, user: names[at] }));
}
