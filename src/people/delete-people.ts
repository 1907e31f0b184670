import { GlassdiskError, messageOf } from '../base/errors.js';
import { someOf } from '../base/names.js';
import type { UserRecord } from '../store/catalog/catalog.js';
import { checkSamePerson, disksOf, personNamed, removePerson } from '../store/catalog/people.js';
import { dropAsideOfPerson } from '../store/catalog/set-aside.js';
import { removeUser } from '../store/catalog/user-changes.js';
import { changeAndCollect } from '../store/garbage.js';
import { checkUndisturbed, withDisksOffline } from '../store/holds.js';
import { type DryRunOptions, dryRunOutcome, type EraseOptions, type Outcome } from '../store/operations/operation.js';
import type { Store } from '../store/store.js';
import { tidySignIns } from './sign-ins/retention.js';

/** Deletes all of the people or none, with their sign-ins, their disks and all copies of those in the store. */
export async function deletePeople(
  store: Store,
  names: readonly string[],
  { confirm, force, dryRun }: EraseOptions & DryRunOptions = {},
): Promise<Outcome> {
  const { catalog } = store;
  const disksNow = (name: string): string[] => disksOf(catalog, name).map(({ user }) => user);
  const plans = await catalog.read(() =>
    names.map((name) => ({ person: personNamed(catalog, name), disks: disksNow(name) })),
  );
  const lines = (verb: string): string[] =>
    plans.map(({ person, disks }) => `${verb} the person ${person.name}${withDisks(disks)}.`);
  if (dryRun) return dryRunOutcome(lines('Would delete'));
  const held = plans.flatMap(({ disks }) => disks);
  const loss = held.length > 0 ? ' All of their files and snapshots are lost.' : '';
  await confirm?.(
    `This deletes the ${names.length === 1 ? 'person' : 'people'} ${someOf(names)}${withDisks(held)}.${loss}`,
  );
  await withDisksOffline(store, held, { purpose: 'deleted', force, discards: true }, async () => {
    const users = new Map(await catalog.read(() => held.map((name) => [name, catalog.user(name)] as const)));
    await changeAndCollect(store, () => {
      for (const { person, disks } of plans) {
        checkSamePerson(catalog, person);
        // A first sign-in may have made a home since the question.
        if (disksNow(person.name).join() !== disks.join())
          throw new GlassdiskError(`The disks of ${person.name} were changed meanwhile. Try again.`);
        for (const name of disks) checkUndisturbed(store, users.get(name) as UserRecord);
        dropAsideOfPerson(catalog, person);
        for (const name of disks) removeUser(catalog, name);
        removePerson(catalog, person.name);
      }
    });
  });
  const warnings = await tidySignIns(store).then(
    () => [],
    (error) => [`Warning: their sign-ins are no longer listed, but are still in the store: ${messageOf(error)}`],
  );
  return { report: [...lines('Deleted'), ...warnings] };
}

function withDisks(disks: readonly string[]): string {
  return disks.length === 0 ? '' : `, with the ${disks.length === 1 ? 'disk' : 'disks'} ${someOf(disks)}`;
}
