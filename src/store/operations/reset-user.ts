import { someOf } from '../../base/names.js';
import { withOwner } from '../catalog/owners.js';
import { withDisksOffline } from '../holds.js';
import type { Store } from '../store.js';
import { emptyLayerFor, hasLastingData, replaceDisks } from '../user-layers.js';
import { type DryRunOptions, dryRunOutcome, type EraseOptions, type Outcome } from './operation.js';
import { reportNewDisk } from './reports/disk-report.js';

/** Empties the layers of all of the users or of none, and moves each to the version that it is meant to have. */
export async function resetUsers(
  store: Store,
  names: readonly string[],
  { confirm, force, dryRun }: EraseOptions & DryRunOptions = {},
): Promise<Outcome> {
  const { catalog, versions } = store;
  const found = await catalog.read(() => names.map((name) => catalog.user(name)));
  const labels = await catalog.read(() => names.map((name) => withOwner(catalog, name)));
  const report: string[] = [];
  if (dryRun) {
    for (const [at, user] of found.entries())
      report.push(`Would reset ${labels[at]}${(await hasLastingData(store, user)) ? ', and erase its data' : ''}.`);
    return dryRunOutcome(report);
  }
  if (names.length === 0) return { report: ['There are no users.'] };
  await confirm?.(`This erases all that was written on the disk of ${someOf(labels)}.`);
  const former = await withDisksOffline(store, names, { purpose: 'reset', force, discards: true }, async () => {
    const emptied = await catalog.read(() =>
      names
        .map((name) => catalog.user(name))
        .map((user) => ({ user, layer: emptyLayerFor(store, user, versions.targetOf(user)) })),
    );
    await replaceDisks(store, emptied, 'reset');
    return emptied.map(({ user }) => user);
  });
  for (const { name, layerId } of former)
    report.push(...(await reportNewDisk(store, name, `Reset ${name}`, layerId)).report);
  return { report };
}
