// Gives an update's versions to some machines and then to all, and lets old ones go. Call each in a write of the catalog.
import { someOf } from '../../base/names.js';
import { sha256Of } from '../../base/sha256.js';
import { shortTime } from '../../base/times.js';
import { findGroupScript, saveGroupScript } from '../../store/catalog/group-scripts.js';
import { trialOf } from '../../store/catalog/rollouts/trials.js';
import { changeUpdates, endRollout, type Made, type Rollout, updatesOf } from '../../store/catalog/rollouts/updates.js';
import { describeVersion, imageOrGroupOf, type Version } from '../../store/catalog/versions.js';
import { markGarbage, usesOfVersions } from '../../store/garbage.js';
import { whoStaysBehind } from '../../store/operations/reports/version-advice.js';
import type { Store } from '../../store/store.js';
import { firstMachines } from './schedule.js';

/** Only versions with this note expire. */
export const UPDATE_NOTE = 'unattended update';

/** Replaces any rollout that is under way. Returns the report. */
export function beginRollout(store: Store, image: string, made: readonly Made[], nowMs: number): string[] {
  const { catalog, versions } = store;
  const { schedule } = updatesOf(catalog, image);
  endRollout(catalog, image, { state: 'done', message: '' });
  const chosen = firstMachines(catalog, image, schedule);
  if (chosen.length === 0) return promoteAll(store, image, made);
  const free = chosen.filter((name) => trialOf(catalog, name) === null);
  if (free.length === 0)
    return [`Nobody gets it, since ${someOf(chosen)} must go first, and you have put them on another trial.`];
  const tried = made.map((each) => {
    const own = free.filter((user) => {
      const base = imageOrGroupOf(catalog.user(user));
      return base?.kind === each.kind && base.name === each.name;
    });
    versions.tryOn(each, versions.at(each.layerId)?.number, own);
    return { ...each, isTried: own.length > 0 };
  });
  const promoteAt = new Date(nowMs + 1000 * schedule.waitSeconds).toISOString();
  changeUpdates(catalog, image, { rollout: { versions: tried, promoteAt, booted: [] } });
  return [
    `It goes to ${someOf(free)} at the next boot, and to the rest from ${shortTime(promoteAt)}.`,
    ...expire(store, image),
  ];
}

export function finishRollout(store: Store, image: string, rollout: Rollout): string[] {
  const [version] = versionsIn(store, rollout.versions);
  endRollout(store.catalog, image, { state: 'done', message: `Version ${version.number} has gone to all machines.` });
  return promoteAll(store, image, rollout.versions);
}

/** The machines that went first get the current version again. */
export function withdrawRollout(store: Store, image: string, state: 'done' | 'failed', because: string): string[] {
  const message = `The update was withdrawn, since ${because}.`;
  endRollout(store.catalog, image, { state, message });
  return [message];
}

/** False once an administrator has deleted one of its versions, or has ended the trial of one. */
export function isIntact({ versions }: Store, rollout: Rollout): boolean {
  return rollout.versions.every(({ layerId, isTried }) => {
    const version = versions.at(layerId);
    return version && (!isTried || versions.triedBy(version).length > 0);
  });
}

export function versionsIn({ versions }: Store, made: readonly Made[]): Version[] {
  return made.flatMap(({ layerId }) => versions.at(layerId) ?? []);
}

/** Deletes those that are neither current nor in use, and returns them. The caller sweeps. */
export function retireUnused(store: Store, candidates: readonly Version[]): Version[] {
  // Groups go first, since their versions use those of the image.
  const retired = ['group', 'image'].flatMap((kind) => {
    const uses = usesOfVersions(store);
    const unused = candidates.filter(
      (each) => each.kind === kind && !store.versions.isCurrent(each) && !uses.has(each.layerId),
    );
    for (const version of unused) store.versions.retire(version);
    return unused;
  });
  markGarbage(store.catalog);
  return retired;
}

function promoteAll(store: Store, image: string, made: readonly Made[]): string[] {
  const { catalog, versions } = store;
  const all = versionsIn(store, made);
  for (const version of all) versions.promote(version, version.number);
  for (const { kind, name, layerId, scriptDigest } of made) {
    const found = kind === 'group' ? findGroupScript(catalog, name) : undefined;
    if (found && sha256Of(found.script) === scriptDigest)
      saveGroupScript(catalog, { ...found, built: versions.at(layerId)?.number ?? null });
  }
  return [
    `Version ${all[0].number} of image ${image} is current. Volatile disks get it at their next boot.`,
    ...whoStaysBehind(store, all[0]),
    ...expire(store, image),
  ];
}

/** Of the versions that updates made, it keeps the newest, the one for a rollback, and the last that have been current. */
function expire(store: Store, image: string): string[] {
  const { catalog, versions } = store;
  const { keep } = updatesOf(catalog, image).schedule;
  const groups = catalog.groups().filter((group) => group.image === image);
  const bases = [
    { kind: 'image', name: image } as const,
    ...groups.map(({ name }) => ({ kind: 'group', name }) as const),
  ];
  const old = bases.flatMap((base) => {
    const own = versions.of(base).filter(({ note }) => note === UPDATE_NOTE);
    const former = own.filter((each) => each.replaced !== null && !versions.isCurrent(each));
    const kept = [own.at(-1), versions.fallback(base), ...former.slice(-keep)];
    return own.filter(({ number }) => !kept.some((each) => each?.number === number));
  });
  return retireUnused(store, old).map((version) => `Deleted ${describeVersion(version)}, which had expired.`);
}
