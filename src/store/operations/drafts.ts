import { GlassdiskError } from '../../base/errors.js';
import { type Access, type AccessChanges, changedAccess, OPEN_ACCESS } from '../access.js';
import type { Catalog, UserRecord } from '../catalog/catalog.js';
import { addDraft, type Draft, draftOf, draftsIn } from '../catalog/drafts.js';
import { PERMIT_MINUTES, savePermit } from '../catalog/grants.js';
import { macIn, userOfMachine } from '../catalog/machines.js';
import { describeVersion, type ImageOrGroup } from '../catalog/versions.js';
import type { Store } from '../store.js';
import { addUsers } from '../user-layers.js';
import type { Outcome } from './operation.js';

export interface DraftOptions {
  /** The version to start from. By default, the current one. */
  readonly version?: number;
  /** For a group: start from the image's current version, with nothing of the group's. */
  readonly fresh?: boolean;
  /** The user, or the MAC address of one, whose machine boots the draft instead of its own disk. */
  readonly borrower?: string;
  /** Who may open the draft. By default, the borrower's rules apply, and it is guarded if any disk in the store is. */
  readonly access?: AccessChanges;
}

/** Creates the user on whose disk the next version of an image or a group is prepared. */
export async function beginDraft(
  store: Store,
  imageOrGroup: ImageOrGroup,
  options: DraftOptions = {},
): Promise<Draft & Outcome> {
  const { catalog, versions } = store;
  const { kind, name } = imageOrGroup;
  const { version, fresh } = options;
  const checkFree = (borrower: string | null): void => {
    for (const other of draftsIn(catalog)) {
      const ways = `glassdisk ${other.kind} publish ${other.name}, or drop it with glassdisk ${other.kind} discard ${other.name}`;
      if (other.kind === kind && other.name === name)
        throw new GlassdiskError(`The ${kind} ${name} has a draft already. Finish it with ${ways}.`);
      if (borrower !== null && other.borrower === borrower)
        throw new GlassdiskError(`The machine of ${borrower} boots another draft. Finish that with ${ways}.`);
    }
  };
  const { user, image, from, sizeBytes, borrower, access } = await catalog.read(() => {
    const borrower = userOfMachine(catalog, macIn(options.borrower ?? '') ?? '') ?? options.borrower ?? null;
    catalog.checkIsOrigin();
    const image = kind === 'group' ? catalog.group(name).image : name;
    const from = fresh ? versions.get({ kind: 'image', name: image }) : versions.get(imageOrGroup, version);
    const access = accessOf(catalog, borrower === null ? undefined : catalog.user(borrower), options.access);
    checkFree(borrower);
    let user = `${name.slice(0, 54)}-draft`;
    for (let suffix = 2; catalog.isTaken(user); suffix++) user = `${name.slice(0, 54)}-draft${suffix}`;
    return { user, image, from, sizeBytes: catalog.layer(from.layerId).sizeBytes, borrower, access };
  });

  const names = { name: user, image, group: kind === 'group' ? name : null };
  const alsoPublish = (): void => {
    checkFree(borrower);
    addDraft(catalog, { user, kind, name, borrower });
    if (borrower !== null) savePermit(catalog, user);
  };
  await addUsers(store, [{ ...names, parentId: from.layerId, sizeBytes, access }], { alsoPublish });
  const how = access.guarded
    ? borrower
      ? describePermit({ kind, name }, borrower)
      : `It is guarded, so open it by the name from: glassdisk disk grant ${user}`
    : borrower
      ? `At its next network boot, the machine of ${borrower} starts from it.`
      : 'Boot a machine from it.';
  const report = [
    `The disk ${user} is a draft on ${describeVersion(from)}. ${how}`,
    `Make your changes, shut that machine down, and run: glassdisk ${kind} publish ${name}`,
  ];
  return { kind, name, user, borrower, report };
}

/** A draft becomes everyone's next system, so it must not be the one disk that pupils can open. */
function accessOf(catalog: Catalog, borrower: UserRecord | undefined, asked: AccessChanges = {}): Access {
  const rules = (asked.addresses ?? asked.identities) ? OPEN_ACCESS : (borrower?.access ?? OPEN_ACCESS);
  const guarded = asked.guarded ?? catalog.users().some(({ access }) => access.guarded);
  return changedAccess(rules, { ...asked, guarded, signIn: false });
}

/** Lets the machine to which a guarded draft is lent boot it once. */
export function permitDraft({ catalog }: Store, imageOrGroup: ImageOrGroup): Promise<Outcome> {
  return catalog.write(() => {
    const { user, borrower } = draftOf(catalog, imageOrGroup);
    if (!catalog.user(user).access.guarded)
      return { report: [`The draft ${user} is not guarded, so it needs no permit.`] };
    if (borrower === null)
      throw new GlassdiskError(`The draft is lent to no machine. To open it, run: glassdisk disk grant ${user}`);
    savePermit(catalog, user);
    return { report: [describePermit(imageOrGroup, borrower)] };
  });
}

function describePermit({ kind, name }: ImageOrGroup, borrower: string): string {
  return (
    `The machine of ${borrower} boots the draft once, if it starts within ${PERMIT_MINUTES} minutes. ` +
    `Before each further boot of it, run: glassdisk ${kind} permit ${name}`
  );
}
