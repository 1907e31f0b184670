// Deletes a version, or an image or a group with all of its versions. What anything uses is refused.

import { GlassdiskError } from '../../base/errors.js';
import { someOf } from '../../base/names.js';
import { examsIn } from '../catalog/exams.js';
import { describeVersion, type ImageOrGroup, type Version } from '../catalog/versions.js';
import { changeAndCollect, usesOfVersions } from '../garbage.js';
import type { Store } from '../store.js';
import type { Confirmable, Outcome } from './operation.js';

export function deleteVersion(store: Store, version: Version, options: Confirmable = {}): Promise<Outcome> {
  const what = describeVersion(version);
  return confirmAndDelete(store, options, {
    what,
    check: () => checkVersionIsUnused(store, version),
    remove: () => store.versions.retire(version),
  });
}

export function deleteImageOrGroup(
  store: Store,
  imageOrGroup: ImageOrGroup,
  options: Confirmable = {},
): Promise<Outcome> {
  const { kind, name } = imageOrGroup;
  return confirmAndDelete(store, options, {
    what: `${kind} ${name}`,
    extent: ', with every version',
    check: () => checkAllAreUnused(store, imageOrGroup),
    remove: () => store.versions.removeAll(imageOrGroup),
  });
}

async function confirmAndDelete(
  store: Store,
  { confirm }: Confirmable,
  { what, extent = '', check, remove }: { what: string; extent?: string; check(): void; remove(): void },
): Promise<Outcome> {
  check();
  await confirm?.(`This deletes ${what}${extent}.`);
  await changeAndCollect(store, () => {
    check();
    remove();
  });
  await store.server.refresh();
  return { report: [`Deleted ${what}.`] };
}

function checkVersionIsUnused(store: Store, version: Version): void {
  const what = `Cannot delete ${describeVersion(version)}`;
  if (store.versions.isCurrent(version)) throw new GlassdiskError(`${what}: it is the current one.`);
  const uses = usesOfVersions(store).get(version.layerId);
  if (uses) throw new GlassdiskError(`${what}: it is in use by ${someOf(uses)}.`);
}

function checkAllAreUnused(store: Store, imageOrGroup: ImageOrGroup): void {
  const { catalog, versions } = store;
  const { kind, name } = imageOrGroup;
  const usesOf = usesOfVersions(store);
  const uses = new Set([
    ...catalog.groups().flatMap((group) => (kind === 'image' && group.image === name ? [`group ${group.name}`] : [])),
    ...examsIn(catalog).flatMap((exam) => (exam[kind] === name && !exam.endedAt ? [`exam ${exam.name}`] : [])),
    ...catalog.users().flatMap((user) => (user[kind] === name ? [`disk ${user.name}`] : [])),
    ...versions
      .of(imageOrGroup)
      .flatMap(({ layerId }) => usesOf.get(layerId)?.filter((use) => !use.startsWith('version')) ?? []),
  ]);
  if (uses.size > 0) throw new GlassdiskError(`Cannot delete ${kind} ${name}: it is in use by ${someOf([...uses])}.`);
}
