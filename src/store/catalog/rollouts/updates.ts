// The unattended updates of each image: their schedule, the last run, and the rollout that is under way.
import type { Catalog } from '../catalog.js';
import { endTrialsOf } from './trials.js';

export interface Schedule {
  /** Such as `sun 02:00`, in the server's time zone. */
  readonly weekly: string | null;
  /** These disks, and those in that room, get a new version before the rest. */
  readonly first: readonly string[];
  readonly firstRoom: string | null;
  readonly waitSeconds: number;
  /** How many earlier versions outlive an update. */
  readonly keep: number;
}

export interface LastUpdate {
  readonly startedAt: string;
  readonly state: 'running' | 'done' | 'failed';
  readonly message: string;
}

/** A version that an update has made. */
export interface Made {
  readonly kind: 'image' | 'group';
  readonly name: string;
  readonly layerId: string;
  /** Of the script that made a group's. */
  readonly scriptDigest?: string;
  /** Some machine was given it first. */
  readonly isTried?: boolean;
}

export interface Rollout {
  /** The image's comes first. */
  readonly versions: readonly Made[];
  readonly promoteAt: string;
  /** The disks that have been seen to boot them. */
  readonly booted: readonly string[];
}

export interface Updates {
  readonly schedule: Schedule;
  /** A weekly time counts only if it comes after this. */
  readonly dueAfter?: string;
  readonly last?: LastUpdate;
  /** What the running update has published so far. It goes again if that fails. */
  readonly made?: readonly Made[];
  readonly rollout?: Rollout;
}

const FORMAT = 1;
const USUAL_SCHEDULE: Schedule = { weekly: null, first: [], firstRoom: null, waitSeconds: 2 * 86_400, keep: 2 };

const settingOf = (image: string): string => `updates/${image}`;

export function updatesOf(catalog: Catalog, image: string): Updates {
  return catalog.setting(settingOf(image)) ?? { schedule: USUAL_SCHEDULE };
}

/** Throws if the image has gone. */
export function changeUpdates(catalog: Catalog, image: string, changes: Partial<Updates>): void {
  catalog.image(image);
  catalog.saveSetting(settingOf(image), { ...updatesOf(catalog, image), ...changes, format: FORMAT });
}

export function forgetUpdates(catalog: Catalog, image: string): void {
  catalog.dropSetting(settingOf(image));
}

/** Ends any rollout, and unless `keepsTrials` its trials. `message` says why, unless a later update is running. */
export function endRollout(
  catalog: Catalog,
  image: string,
  ending: Pick<LastUpdate, 'state' | 'message'>,
  keepsTrials = false,
): void {
  const { rollout, last } = updatesOf(catalog, image);
  if (!rollout || !last) return;
  if (!keepsTrials) for (const { layerId } of rollout.versions) endTrialsOf(catalog, layerId);
  // A later update that failed must stay in view.
  const isOutranked = last.state === 'running' || (last.state === 'failed' && ending.state === 'done');
  changeUpdates(catalog, image, { rollout: undefined, last: isOutranked ? last : { ...last, ...ending } });
}

/** An administrator's promotion or rollback ends a rollout. If it is to one of its versions, the others stay on trial. */
export function yieldRolloutTo(catalog: Catalog, { kind, name, layerId }: Made): void {
  const image = kind === 'image' ? name : catalog.group(name).image;
  const own = updatesOf(catalog, image).rollout?.versions.find((each) => each.kind === kind && each.name === name);
  const message = `The rollout was ended by a promotion or rollback of ${kind} ${name}.`;
  if (own) endRollout(catalog, image, { state: 'done', message }, own.layerId === layerId);
}
