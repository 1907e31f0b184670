// Adds stray layers to the catalog as the users, snapshots and versions that they were. Nothing is deleted, and every
// guess is reported.

import { statSync } from 'node:fs';
import { GlassdiskError } from '../../base/errors.js';
import { checkName, quote } from '../../base/names.js';
import type { Access } from '../../store/access.js';
import { beginBoot } from '../../store/catalog/boots.js';
import type { Catalog } from '../../store/catalog/catalog.js';
import { layersOn } from '../../store/catalog/chains/seals.js';
import { describeOwner, givingCommand } from '../../store/catalog/owners.js';
import { personalDiskNamed, removePersonalDisk } from '../../store/catalog/people.js';
import { putAside } from '../../store/catalog/set-aside.js';
import { addSnapshot, snapshotsIn } from '../../store/catalog/snapshots.js';
import { continueOnLayer, replaceUserLayer } from '../../store/catalog/user-changes.js';
import { describeVersion, type ImageOrGroup } from '../../store/catalog/versions.js';
import type { Store } from '../../store/store.js';
import type { LayerRecord } from '../../vdisk/layer.js';
import { HAND_OUT } from '../../vdisk/layer.js';
import type { LayerLabel } from '../../vdisk/map-format.js';
import type { StrayLayer } from './stray-layers.js';

/** The rules for a disk whose own are lost. It must not become open to every machine. */
const THIS_HOST_ONLY: Access = { addresses: ['127.0.0.0/8', '::1'], identities: [] };
const REASON = 'found by recover';

/** What the administrator says a layer is, with `--layer`, where its label is missing or not enough. */
export interface LayerAssignment {
  readonly id: string;
  readonly name: string;
  /** What it lies on: an image, a group, or a layer's id. */
  readonly base?: string;
}

export interface Adoption {
  /** What was done, a line for each layer. */
  readonly done: string[];
  /** The layers that are still stray: those without a label, and those whose parent is not known. */
  readonly unplaced: StrayLayer[];
}

type FoundLayer = LayerRecord & LayerLabel & { readonly usedAt: Date };

/** Call it in a transaction. */
export function adoptStrays(
  store: Store,
  strays: readonly StrayLayer[],
  assignments: readonly LayerAssignment[],
): Adoption {
  const { catalog } = store;
  const waiting = new Map(strays.filter(({ label }) => !label?.bootFiles).map((stray) => [stray.id, stray]));
  const done: string[] = [];
  const disks: FoundLayer[] = [];
  const adopt = (stray: StrayLayer, label: LayerLabel): void => {
    const record = { id: stray.id, sizeBytes: stray.sizeBytes, link: null, ...label };
    catalog.beginLayer(record);
    catalog.moveLayer(record.id, 'building', 'ready');
    waiting.delete(record.id);
    if (record.deltaOf) catalog.sealLayer(record.deltaOf);
    if (label.kind === 'user') disks.push({ ...record, usedAt: stray.usedAt });
    else done.push(adoptVersion(store, record));
  };
  const adoptNextLabelled = (): void => {
    const ready = [...waiting.values()].find(
      ({ id, label }) =>
        label &&
        (label.parentId === null || catalog.hasLayer(label.parentId)) &&
        (!label.deltaOf || catalog.hasLayer(label.deltaOf)) &&
        !assignments.some((each) => each.id === id),
    );
    if (ready) adopt(ready, ready.label as LayerLabel);
  };
  const adoptAllLabelled = (): void => {
    for (let before = 0; before !== waiting.size; adoptNextLabelled()) before = waiting.size;
  };
  adoptAllLabelled();
  for (const assignment of assignments) {
    const stray = waiting.get(assignment.id);
    if (!stray) throw new GlassdiskError(`There is no layer ${quote(assignment.id)} that needs a place.`);
    const base = stray.label?.deltaOf;
    if (base && !catalog.hasLayer(base))
      throw new GlassdiskError(`Layer ${stray.id} holds only the changes to layer ${base}, which has no place yet.`);
    adopt(stray, labelFor(store, stray, assignment));
    adoptAllLabelled();
  }
  done.push(...adoptDisks(store, disks));
  // Layers with a kernel and an initrd are of no use without their boot settings, which are lost, nor a hand-out
  // without its deliveries. They are entered without a version, so that they can be collected.
  for (const { id, sizeBytes, label } of strays.filter((stray) => stray.label?.bootFiles)) {
    catalog.beginLayer({ id, sizeBytes, link: null, ...(label as LayerLabel) });
    catalog.moveLayer(id, 'building', 'ready');
    done.push(
      label?.owner === HAND_OUT
        ? `Hand out again what was handed out at ${label.createdAt}.`
        : `Give the kernel and initrd of image ${label?.owner} again, with glassdisk image boot.`,
    );
  }
  return { done, unplaced: [...waiting.values()] };
}

function labelFor({ catalog }: Store, stray: StrayLayer, { id, name, base }: LayerAssignment): LayerLabel {
  checkName('disk, image or group', name);
  const named = (['group', 'image'] as const).flatMap((kind) =>
    base !== undefined && catalog.has(kind, base) ? [catalog[kind](base).layerId] : [],
  );
  if (named.length > 1) throw new GlassdiskError(`${base} is an image and a group. Give the id of its layer instead.`);
  const parentId = named[0] ?? base ?? null;
  if (parentId === null && stray.label?.parentId)
    throw new GlassdiskError(`Layer ${id} lay on an image or a group. Name that too: --layer ${id}=${name}:BASE`);
  if (parentId !== null && (!catalog.hasLayer(parentId) || catalog.layer(parentId).kind === 'user'))
    throw new GlassdiskError(`There is no image, group or shared layer ${quote(parentId)}.`);
  const parent = parentId === null ? undefined : catalog.layer(parentId);
  // Another size usually means a wrong base. So a disk that was grown is taken only on a base that is given by its id.
  const isLarger = parent && stray.sizeBytes > parent.sizeBytes;
  if (parent && parent.sizeBytes !== stray.sizeBytes && !(isLarger && base === parent.id)) {
    const advice = isLarger ? ` If it was resized, give: --layer ${id}=${name}:${parent.id}` : '';
    throw new GlassdiskError(
      `Layer ${id} has ${stray.sizeBytes} bytes, and cannot lie on ${base}, which has ${parent.sizeBytes}.${advice}`,
    );
  }
  const sealedKind = !parent || (parent.kind === 'system' && parent.owner === name) ? 'system' : 'group';
  const kind = stray.label?.kind ?? (stray.sealed ? sealedKind : 'user');
  return { ...stray.label, kind, owner: name, parentId, createdAt: stray.usedAt.toISOString() };
}

function adoptVersion({ catalog, versions }: Store, { id: layerId, kind, owner: name, parentId }: LayerRecord): string {
  const imageOrGroup: ImageOrGroup = { kind: kind === 'system' ? 'image' : 'group', name };
  if (catalog.has(imageOrGroup.kind, name)) {
    const version = versions.add(imageOrGroup, layerId, REASON, versions.get(imageOrGroup));
    return `Found ${describeVersion(version)}. If it was the current one: glassdisk ${imageOrGroup.kind} promote ${name} ${version.number}`;
  }
  if (imageOrGroup.kind === 'image') catalog.addImage({ name, layerId });
  else catalog.addGroup({ name, layerId, image: catalog.namesUnder(parentId).image as string });
  return `Found the ${imageOrGroup.kind} ${name}.`;
}

/** A layer that has another on it is the past of that one. It is kept for itself only if it was a snapshot. */
function adoptDisks(store: Store, layers: readonly FoundLayer[]): string[] {
  const { catalog } = store;
  const tops = layers.filter(({ id }) => layersOn(catalog, id).length === 0);
  // A disk that has not been opened since its last snapshot has no other layer. Earlier releases' snapshots were copies.
  const isDisk = ({ snapshot, seal = '', id, owner }: FoundLayer): boolean =>
    !snapshot || (seal.startsWith(`${id}@`) && !tops.some((top) => top.owner === owner && !top.snapshot));
  const done = tops.filter(isDisk).map((layer) => adoptDisk(store, { ...layer, snapshot: undefined }));
  // Snapshots last, since they need their user.
  for (const layer of layers.filter(({ snapshot }) => snapshot)) {
    catalog.sealLayer(layer.id);
    done.push(adoptDisk(store, layer));
  }
  for (const { id } of layers) catalog.releaseLayer(id);
  return done;
}

function adoptDisk(store: Store, record: FoundLayer): string {
  const { catalog } = store;
  const { id: layerId, owner: name, snapshot = null, createdAt, usedAt } = record;
  const names = catalog.namesUnder(record.parentId);
  const user = catalog.has('user', name) ? catalog.user(name) : undefined;
  const disk = { volatile: false, quotaBytes: null, access: THIS_HOST_ONLY, ...user, name, layerId, ...names };
  const fits = user?.image === names.image && user.group === names.group;
  if (snapshot !== null && fits && !snapshotsIn(catalog, name).some((each) => each.name === snapshot)) {
    addSnapshot(catalog, { user: name, name: snapshot, layerId, createdAt });
    return `Found snapshot ${snapshot} of ${name}.`;
  }
  const isDisk = snapshot === null;
  if (isDisk && !user && !catalog.homeOf(name)) {
    catalog.addUser(disk);
    return `Found the disk ${name}. It is persistent, has no quota and no machines, and opens only from this host.`;
  }
  if (isDisk && user && catalog.chainFrom(layerId).some(({ id }) => id === user.layerId)) {
    continueOnLayer(catalog, name, layerId);
    beginBoot(catalog, name, null);
    return `Found later writes to ${name}, which it now has.`;
  }
  if (isDisk && fits) {
    const map = statSync(store.filesOf(catalog.layer(user.layerId)).pathOf('map'), { throwIfNoEntry: false });
    if (!map || map.mtime < usedAt) {
      if (map) putAside(catalog, user, { reason: REASON });
      replaceUserLayer(catalog, name, layerId);
      beginBoot(catalog, name, null);
      const earlier = map ? ' The earlier ones are set aside.' : '';
      return `Found later contents of ${name}, which it now has.${earlier}${user.volatile ? '' : takeFromPerson(catalog, name)}`;
    }
  }
  putAside(catalog, disk, { reason: REASON, snapshot, owner: null });
  return `Found ${snapshot === null ? 'another disk' : `a snapshot ${snapshot}`} of ${name}, which is set aside.`;
}

/** A layer knows only its user's name, which may have gone to another person since the catalog was saved. */
function takeFromPerson(catalog: Catalog, name: string): string {
  const disk = personalDiskNamed(catalog, name);
  if (!disk) return '';
  removePersonalDisk(catalog, name);
  return ` It is nobody's for now. If it is still ${describeOwner(disk)}: ${givingCommand(name, disk)}`;
}
