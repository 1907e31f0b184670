import { GlassdiskError, type Log, messageOf } from '../../base/errors.js';
import { checkName, someOf } from '../../base/names.js';
import { extentsOfLayer, type OnProgress, reporting } from '../../vdisk/extent-stream.js';
import type { LayerRecord } from '../../vdisk/layer.js';
import type { Catalog } from '../catalog/catalog.js';
import { addSnapshot, ROTATING_NAME, removeSnapshot, rotatingSnapshotsOf, snapshotsIn } from '../catalog/snapshots.js';
import { checkNotHeld } from '../holds.js';
import { Disturbed, readAtOneInstant } from '../instant.js';
import { addSnapshotLayer } from '../snapshot-layers.js';
import type { Store } from '../store.js';
import { type DryRunOptions, dryRunOutcome, type Outcome } from './operation.js';

export interface SnapshotOptions {
  /** By default it is named after the time. */
  readonly snapshot?: string;
  /** Deletes all but this many of the user's snapshots that were taken with `keep`, once the new one is safe. */
  readonly keep?: number;
  readonly onProgress?: OnProgress;
}

/** Keeps a copy of the user's own layer as it is at one instant. Its machine may be running. */
export async function takeSnapshot(
  store: Store,
  user: string,
  { snapshot: given, keep, onProgress }: SnapshotOptions = {},
): Promise<Outcome & { snapshot: string }> {
  const { catalog } = store;
  if (given !== undefined) checkGivenName(given, keep);
  const name = given ?? (await catalog.read(() => nameAfterTime(catalog, user, keep === undefined ? 'at' : 'auto')));
  const checkedLayer = (): LayerRecord => {
    if (snapshotsIn(catalog, user).some((snapshot) => snapshot.name === name))
      throw new GlassdiskError(`The disk ${user} has a snapshot ${name} already.`);
    checkNotHeld(store, user);
    return catalog.layerOf(user);
  };
  let deleted: string[] = [];
  await readAtOneInstant(store, checkedLayer, (layer, confirm) => {
    const { id, parentId, sizeBytes } = layer.record;
    const createdAt = new Date().toISOString();
    return addSnapshotLayer(store, {
      user,
      name,
      parentId,
      sizeBytes,
      dataBlocks: layer.map.dataBlocks,
      contents: () => reporting(extentsOfLayer(layer), 'Copying', sizeBytes, onProgress),
      afterReading: confirm,
      publish(layerId) {
        if (checkedLayer().id !== id) throw new Disturbed(layer.record);
        addSnapshot(catalog, { user, name, layerId, createdAt });
        const surplus = keep === undefined ? [] : rotatingSnapshotsOf(catalog, user).slice(0, -keep);
        for (const snapshot of surplus) removeSnapshot(catalog, snapshot);
        deleted = surplus.map((snapshot) => snapshot.name);
      },
    });
  });
  const report = [`Took snapshot ${name}. To go back to it: glassdisk disk restore ${user} ${name}`];
  return { snapshot: name, report: deleted.length > 0 ? [...report, `Deleted ${someOf(deleted)}.`] : report };
}

export interface SnapshotsOptions extends SnapshotOptions, DryRunOptions {
  readonly skipsVolatile?: boolean;
  /** Called for each snapshot as soon as it is safe, since a later one may fail. */
  readonly onTaken?: (outcome: Outcome) => void;
  readonly onWarning?: Log;
}

/**
 * Takes a snapshot of each of the users. Unlike the other changes to many users, one that fails does
 * not stop the rest: a damaged disk must not cost the others their snapshots.
 */
export async function takeSnapshots(
  store: Store,
  users: readonly string[],
  { skipsVolatile, onTaken, onWarning, dryRun, ...options }: SnapshotsOptions = {},
): Promise<Outcome> {
  const { catalog } = store;
  const { snapshot, keep } = options;
  if (snapshot !== undefined) checkGivenName(snapshot, keep);
  const names = await catalog.read(() => users.filter((name) => !(catalog.user(name).volatile && skipsVolatile)));
  if (names.length === 0) {
    throw new GlassdiskError(
      `No snapshot was taken, since volatile disks keep nothing: ${someOf(users)}. For the homes of the people who ` +
        'sign in, choose their class, or all.',
    );
  }
  if (dryRun) return dryRunOutcome(await catalog.read(() => names.map((name) => describePlan(catalog, name, options))));
  const report: string[] = [];
  const failures: { name: string; cause: string }[] = [];
  for (const [at, name] of names.entries()) {
    const onProgress: OnProgress = (doing, share) => options.onProgress?.(doing, (at + share) / names.length);
    try {
      const outcome = await takeSnapshot(store, name, { ...options, onProgress });
      onTaken?.(outcome);
      report.push(...outcome.report);
    } catch (error) {
      failures.push({ name, cause: messageOf(error) });
      onWarning?.(messageOf(error));
    }
  }
  if (failures.length === 0) return { report };
  const cause = onWarning ? '' : ` ${failures[0].cause}`;
  throw new GlassdiskError(`No snapshot was taken of ${someOf(failures.map(({ name }) => name))}.${cause}`);
}

function describePlan(catalog: Catalog, user: string, { snapshot, keep }: SnapshotOptions): string {
  if (snapshotsIn(catalog, user).some(({ name }) => name === snapshot))
    return `Would fail for ${user}, which has a snapshot ${snapshot} already.`;
  const rotating = rotatingSnapshotsOf(catalog, user).map(({ name }) => name);
  const surplus = keep === undefined ? [] : rotating.slice(0, Math.max(0, rotating.length + 1 - keep));
  return `Would take a snapshot of ${user}${surplus.length > 0 ? `, and delete ${someOf(surplus)}` : ''}.`;
}

function checkGivenName(name: string, keep: number | undefined): void {
  checkName('snapshot', name);
  if (keep !== undefined) throw new GlassdiskError('With --keep, snapshots are named after the time. Give no name.');
  if (ROTATING_NAME.test(name))
    throw new GlassdiskError(
      `Snapshots with names like ${name} are deleted to make way for newer ones. Choose another.`,
    );
}

function nameAfterTime(catalog: Catalog, user: string, prefix: string): string {
  const stem = `${prefix}-${new Date().toISOString().slice(0, 19).replaceAll(':', '')}`;
  const taken = snapshotsIn(catalog, user).flatMap(({ name }) =>
    name.startsWith(stem) ? [Number(name.slice(stem.length + 1)) || 1] : [],
  );
  return taken.length === 0 ? stem : `${stem}.${Math.max(...taken) + 1}`;
}
