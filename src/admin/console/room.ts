// What the console's first page shows: every machine, whether it is on, and who is at it.
import type { AskingMachines } from '../../netboot/machines/asking.js';
import type { Access } from '../../store/access.js';
import { type Draft, draftsIn } from '../../store/catalog/drafts.js';
import { hasPermit } from '../../store/catalog/grants.js';
import { findGroupScript } from '../../store/catalog/group-scripts.js';
import { findPerson } from '../../store/catalog/people.js';
import { signInsIn } from '../../store/catalog/sign-ins.js';
import { machineRowsIn } from '../../store/catalog/user-lists.js';
import { type ImageOrGroup, imageOrGroupOf, type Version } from '../../store/catalog/versions.js';
import type { Store } from '../../store/store.js';

/** A user that is neither a draft nor a person's. It need not have a network card: a virtual machine has none. */
export interface RoomMachine {
  /** It tells the disk from a later one of the same name. */
  readonly id: string;
  readonly name: string;
  readonly room: string | null;
  readonly volatile: boolean;
  readonly signIn: boolean;
  readonly macs: readonly string[];
  /** Its group, or else its image. Null for a blank disk. */
  readonly base: ImageOrGroup | null;
  readonly version: number | null;
  /** The version that a reset would bring. Null if it is on that one already. */
  readonly nextVersion: number | null;
  /**
   * Set while it is on. `disk` is the user that it runs from: its own, a draft, or a person's system. While it is `asking`
   * who is there, it has not opened that yet.
   */
  readonly on?: { readonly address: string; readonly disk: string; readonly asking?: true };
  /** Set while somebody is signed in at it. */
  readonly person?: { readonly name: string; readonly fullName: string };
}

interface RoomDraft extends Pick<Draft, 'user' | 'borrower'> {
  /** Its mark for `seen`, under the name that was released. No layer's id would do, since a backup seals that layer. */
  readonly layerId: string;
  readonly guarded: boolean;
  /** Its machine may boot it once. This lapses with time, so it is not in the plan. */
  readonly permitted?: boolean;
}

export interface RoomBase extends ImageOrGroup {
  readonly current: number;
  /** The version that a rollback would return to. */
  readonly fallback: number | null;
  readonly draft: RoomDraft | null;
  /** It is a group that can be rebuilt. */
  readonly hasScript: boolean;
}

/** The part that changes only with the catalog. */
export interface RoomPlan {
  readonly machines: readonly RoomMachine[];
  readonly bases: readonly RoomBase[];
  /** By machine. */
  readonly signIns: ReadonlyMap<string, { system: string; person: RoomMachine['person'] }>;
}

/** Call it in a read of the catalog. */
export function roomPlanOf({ catalog, versions }: Store): RoomPlan {
  const byLayer = new Map<string | null | undefined, Version>(versions.all().map((each) => [each.layerId, each]));
  const currentIds = {
    image: new Map(catalog.images().map(({ name, layerId }) => [name, layerId])),
    group: new Map(catalog.groups().map(({ name, layerId }) => [name, layerId])),
  };
  const machines = machineRowsIn(catalog).map((row): RoomMachine => {
    const base = imageOrGroupOf(row) ?? null;
    const targetId = row.trialId ?? (base && currentIds[base.kind].get(base.name));
    return {
      id: row.id,
      name: row.name,
      room: row.room,
      volatile: row.volatile !== 0,
      signIn: (JSON.parse(row.access) as Access).signIn === true,
      macs: row.macs?.split(',') ?? [],
      base,
      version: byLayer.get(row.parentId)?.number ?? null,
      nextVersion: targetId === row.parentId ? null : (byLayer.get(targetId)?.number ?? null),
    };
  });
  const drafts = draftsIn(catalog);
  const shown = ({ user, borrower }: Draft): RoomDraft => {
    const layerId = catalog.generationOf(user) as string;
    return { user, borrower, layerId, guarded: catalog.user(user).access.guarded === true };
  };
  const bases = (['image', 'group'] as const).flatMap((kind) =>
    [...currentIds[kind].keys()].map((name): RoomBase => {
      const draft = drafts.find((each) => each.kind === kind && each.name === name);
      return {
        kind,
        name,
        current: versions.get({ kind, name }).number,
        fallback: versions.fallback({ kind, name })?.number ?? null,
        hasScript: kind === 'group' && findGroupScript(catalog, name) !== undefined,
        draft: draft ? shown(draft) : null,
      };
    }),
  );
  const signIns = signInsIn(catalog).map(({ machine, system, person: name }) => {
    const person = { name, fullName: findPerson(catalog, name)?.fullName ?? '' };
    return [machine, { system, person }] as const;
  });
  return { machines, bases, signIns: new Map(signIns) };
}

/** Call it in a read of the catalog. */
export function basesNow({ catalog }: Store, plan: RoomPlan): RoomBase[] {
  return plan.bases.map(({ draft, ...base }) => ({
    ...base,
    draft: draft && { ...draft, permitted: hasPermit(catalog, draft.user) },
  }));
}

/** `addresses` has the address of the machine on each disk that is in use. */
export function machinesNow(
  plan: RoomPlan,
  addresses: ReadonlyMap<string, string>,
  asking: AskingMachines,
): RoomMachine[] {
  const lentDrafts = new Map(plan.bases.map(({ draft }) => [draft?.borrower, draft?.user]));
  return plan.machines.map((machine) => {
    const signIn = plan.signIns.get(machine.name);
    const disk = [signIn?.system, lentDrafts.get(machine.name), machine.name].find((each) => addresses.has(each ?? ''));
    if (disk === undefined) {
      const address = asking.addressOf(machine.name);
      return address === undefined ? machine : { ...machine, on: { address, disk: machine.name, asking: true } };
    }
    const on = { address: addresses.get(disk) as string, disk };
    return { ...machine, on, person: disk === signIn?.system ? signIn.person : undefined };
  });
}
