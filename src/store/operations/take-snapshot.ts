import { GlassdiskError, messageOf } from '../../base/errors.js';
import { checkName, someOf } from '../../base/names.js';
import type { OnProgress } from '../../vdisk/extent-stream.js';
import type { Catalog } from '../catalog/catalog.js';
import { pinKeyOf } from '../catalog/chains/pins.js';
import { addSnapshot, ROTATING_NAME, removeSnapshot, rotatingSnapshotsOf, snapshotsIn } from '../catalog/snapshots.js';
import { withSealedDisks } from '../chains/seal-disks.js';
import { tidyAfter } from '../chains/tidier.js';
import { checkNotHeld } from '../holds.js';
import type { Store } from '../store.js';
import { type DryRunOptions, dryRunOutcome, type Outcome } from './operation.js';

/** Their snapshots share a transaction. */
const DISKS_TOGETHER = 50;

type Taken = Outcome & { snapshot: string };

export interface SnapshotOptions {
  /** By default it is named after the time. */
  readonly snapshot?: string;
  /** Deletes all but this many of the user's snapshots that were taken with `keep`, once the new one is safe. */
  readonly keep?: number;
  readonly onProgress?: OnProgress;
}

/** Seals the user's disk as it is at one instant, and gives that a name. Its machine may be running. */
export async function takeSnapshot(store: Store, user: string, options: SnapshotOptions = {}): Promise<Taken> {
  if (options.snapshot !== undefined) checkGivenName(options.snapshot, options.keep);
  const [result] = await snapshotTogether(store, [user], options);
  if (result instanceof Error) throw result;
  await tidyAfter(store, [user], options.onProgress);
  return result;
}

export interface SnapshotsOptions extends SnapshotOptions, DryRunOptions {
  readonly skipsVolatile?: boolean;
  /** Called for each snapshot as soon as it is safe, since a later one may fail. */
  readonly onTaken?: (outcome: Outcome) => void;
  readonly onWarning?: (cause: string, user: string) => void;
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
  for (let from = 0; from < names.length; from += DISKS_TOGETHER) {
    options.onProgress?.('Taking snapshots', from / names.length);
    const some = names.slice(from, from + DISKS_TOGETHER);
    const results = await snapshotTogether(store, some, options).catch((error: Error) => some.map(() => error));
    for (const [at, result] of results.entries()) {
      if (result instanceof Error) {
        failures.push({ name: some[at], cause: messageOf(result) });
        onWarning?.(messageOf(result), some[at]);
      } else {
        onTaken?.(result);
        report.push(...result.report);
      }
    }
  }
  await tidyAfter(store, names, options.onProgress);
  if (failures.length === 0) return { report };
  const cause = onWarning ? '' : ` ${failures[0].cause}`;
  throw new GlassdiskError(`No snapshot was taken of ${someOf(failures.map(({ name }) => name))}.${cause}`);
}

async function snapshotTogether(
  store: Store,
  users: readonly string[],
  { snapshot: given, keep }: SnapshotOptions,
): Promise<(Taken | Error)[]> {
  const { catalog } = store;
  const check = (user: string): string => {
    if (snapshotsIn(catalog, user).some(({ name }) => name === given))
      throw new GlassdiskError(`The disk ${user} has a snapshot ${given} already.`);
    checkNotHeld(store, user);
    return pinKeyOf(catalog, user);
  };
  const keys = await catalog.read(() => users.map((user) => orRefusal(() => check(user))));
  const add = (user: string, layerId: string, createdAt: string): Taken => {
    const name = given ?? nameAfterTime(catalog, user, `${keep === undefined ? 'at' : 'auto'}-${createdAt}`);
    addSnapshot(catalog, { user, name, layerId, createdAt });
    const surplus = keep === undefined ? [] : rotatingSnapshotsOf(catalog, user).slice(0, -keep);
    for (const snapshot of surplus) removeSnapshot(catalog, snapshot);
    const deleted = surplus.length > 0 ? [`Deleted ${someOf(surplus.map((snapshot) => snapshot.name))}.`] : [];
    const taken = `Took snapshot ${name}. To go back to it: glassdisk disk restore ${user} ${name}`;
    return { snapshot: name, report: [taken, ...deleted] };
  };
  const allowed = users.filter((_, at) => !(keys[at] instanceof Error));
  return withSealedDisks(store, allowed, (sealed) => {
    const createdAt = new Date().toISOString();
    const publish = (user: string, key: string): Taken => {
      const disk = sealed.get(user);
      if (check(user) !== key || !disk) throw new GlassdiskError(`The disk ${user} was changed meanwhile. Try again.`);
      if (disk.failure !== undefined) throw new GlassdiskError(disk.failure);
      return add(user, disk.layerId, createdAt);
    };
    return catalog.write(() =>
      keys.map((key, at) => (key instanceof Error ? key : orRefusal(() => publish(users[at], key)))),
    );
  });
}

function orRefusal<Result>(work: () => Result): Result | GlassdiskError {
  try {
    return work();
  } catch (error) {
    if (error instanceof GlassdiskError) return error;
    throw error;
  }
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

function nameAfterTime(catalog: Catalog, user: string, prefixedTime: string): string {
  const stem = prefixedTime.replace(/:|\.\d+Z$/g, '');
  const taken = snapshotsIn(catalog, user).flatMap(({ name }) =>
    name.startsWith(stem) ? [Number(name.slice(stem.length + 1)) || 1] : [],
  );
  return taken.length === 0 ? stem : `${stem}.${Math.max(...taken) + 1}`;
}
