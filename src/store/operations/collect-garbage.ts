// Deletes the versions that nothing uses.

import { someOf } from '../../base/names.js';
import { describeVersion, type Version } from '../catalog/versions.js';
import { changeAndCollect, usesOfVersions } from '../garbage.js';
import type { Store } from '../store.js';
import type { Confirmable, Outcome } from './operation.js';

export interface Collection {
  readonly unused: Version[];
  /** The others that are not current, each with the reason. */
  readonly kept: { version: Version; because: string }[];
}

export interface CollectOptions extends Confirmable {
  /** Also deletes the versions that a rollback needs, and those that have not been promoted yet. */
  readonly all?: boolean;
  /** Only says what would go. */
  readonly dryRun?: boolean;
}

export async function collectGarbage(
  store: Store,
  { all = false, dryRun, confirm }: CollectOptions = {},
): Promise<Collection & Outcome> {
  const { kept, unused: planned } = planCollection(store, all);
  if (!dryRun && planned.length > 0) await confirm?.(`This deletes ${planned.map(describeVersion).join(', ')}.`);
  const unused = dryRun ? planned : await deleteIfStillUnused(store, planned);
  const report = [
    ...kept.map(({ version, because }) => `Keeping ${describeVersion(version)}: ${because}.`),
    ...unused.map((version) => `${dryRun ? 'Would delete' : 'Deleted'} ${describeVersion(version)}.`),
    ...(unused.length === 0 ? ['There is nothing to delete.'] : []),
  ];
  return { unused, kept, report, logged: report.slice(kept.length) };
}

/** Unless `all` is set, it keeps the version that a rollback needs, and those that have not been promoted yet. */
function planCollection(store: Store, all: boolean): Collection {
  const { versions } = store;
  const plan: Collection = { unused: [], kept: [] };
  // Groups go first, since an unused version of a group may be all that uses a version of an image.
  for (const kind of ['group', 'image']) {
    const usesOf = usesOfVersions(store, plan.unused);
    for (const version of versions.all().filter((each) => each.kind === kind && !versions.isCurrent(each))) {
      const uses = usesOf.get(version.layerId);
      const isFallback = versions.fallback(version)?.number === version.number;
      const waits = version.replaced === null && version.number > versions.get(version).number;
      const spared = (isFallback && 'a rollback needs it') || (waits && 'it has not been promoted yet');
      const because = uses ? `it is in use by ${someOf(uses)}` : !all && spared;
      if (because) plan.kept.push({ version, because });
      else plan.unused.push(version);
    }
  }
  return plan;
}

/** Returns those that it deleted. */
async function deleteIfStillUnused(store: Store, versions: readonly Version[]): Promise<Version[]> {
  let deleted: Version[] = [];
  await changeAndCollect(store, () => {
    const still = new Set(planCollection(store, true).unused.map(({ layerId }) => layerId));
    deleted = versions.filter(({ layerId }) => still.has(layerId));
    for (const version of deleted) store.versions.retire(version);
  });
  await store.server.refresh();
  return deleted;
}
