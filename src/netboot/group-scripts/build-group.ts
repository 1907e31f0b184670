// Makes a group, or its next version, by running its script on the current version of its image.
import { GlassdiskError, messageOf } from '../../base/errors.js';
import { findGroupScript, groupScriptsIn, saveGroupScript } from '../../store/catalog/group-scripts.js';
import { describeVersion, type Version } from '../../store/catalog/versions.js';
import type { Outcome } from '../../store/operations/operation.js';
import { addVersion, announce, storeVersion } from '../../store/operations/publish-version.js';
import type { Store } from '../../store/store.js';
import { bootableDisk } from '../guests/next-version.js';
import { type GuestOptions, keepingEnd } from '../guests/qemu.js';
import { withChangesOf } from '../guests/run-script.js';
import { checkedScript, scriptOfGroup } from './script-text.js';

export interface RebuildOptions extends GuestOptions {
  /** False only publishes the new versions, so that they can be tried first. */
  readonly promote?: boolean;
}

export interface RebuildOutcome extends Outcome {
  readonly rebuilt: readonly string[];
  /** These are as they were. */
  readonly failed: readonly string[];
}

interface Build {
  readonly name: string;
  readonly image: string;
  readonly script: string;
  /** Throws if the result is no longer wanted. It runs before the script, after it, and in the commit. */
  check(): void;
  /** Runs in the commit. */
  publish(layerId: string): Version;
}

/** The group exists only once its script has succeeded. */
export async function createScriptedGroup(
  store: Store,
  { name, image, script }: Pick<Build, 'name' | 'image' | 'script'>,
  options: GuestOptions = {},
): Promise<void> {
  const { catalog, versions } = store;
  const check = (): void => catalog.checkNewName('group', name);
  const publish = (layerId: string): Version => {
    catalog.addGroup({ name, image, layerId });
    return versions.get({ kind: 'group', name });
  };
  await build(store, { name, image, script: checkedScript(script), check, publish }, options);
}

/**
 * Without names, takes every group with a script, except those that are up to date. Each group is committed by itself,
 * and one that fails does not stop the rest. Without `onOutput`, the report has the end of a failed script's output.
 */
export async function rebuildGroups(
  store: Store,
  names: readonly string[],
  options: RebuildOptions = {},
): Promise<RebuildOutcome> {
  const { catalog } = store;
  const { due, upToDate } = await catalog.read(() => chooseGroups(store, names));
  const report = upToDate.map((name) => `The group ${name} is up to date. To run its script anyway, name it.`);
  const rebuilt: string[] = [];
  const failed: string[] = [];
  for (const name of due) {
    const { onOutput, lastLines } = keepingEnd(options);
    let version: Version;
    try {
      version = await build(store, await catalog.read(() => nextVersionOf(store, name, options)), {
        ...options,
        onOutput,
      });
    } catch (error) {
      options.signal?.throwIfAborted();
      failed.push(name);
      report.push(`The group ${name} was not rebuilt. ${messageOf(error)}`, ...lastLines.map((line) => `  ${line}`));
      continue;
    }
    rebuilt.push(name);
    report.push(...(await announce(store, version, { promote: options.promote ?? true })).report);
  }
  if (report.length === 0) report.push('No group has a script. Add one with: glassdisk group script NAME --set FILE');
  return { rebuilt, failed, report };
}

function chooseGroups({ catalog, versions }: Store, names: readonly string[]): { due: string[]; upToDate: string[] } {
  catalog.checkIsOrigin();
  if (names.length > 0)
    return { due: [...new Set(names)].map((name) => scriptOfGroup(catalog, name).name), upToDate: [] };
  const groups = { due: [] as string[], upToDate: [] as string[] };
  for (const { name, built } of groupScriptsIn(catalog)) {
    const { image, layerId } = catalog.group(name);
    const under = versions.under(layerId);
    const isUpToDate = under.group?.number === built && under.image?.layerId === catalog.image(image).layerId;
    groups[isUpToDate ? 'upToDate' : 'due'].push(name);
  }
  return groups;
}

function nextVersionOf(store: Store, name: string, { promote = true }: RebuildOptions): Build {
  const { catalog, versions } = store;
  const { script } = scriptOfGroup(catalog, name);
  const { image, layerId: before } = catalog.group(name);
  const group = { kind: 'group', name } as const;
  return {
    name,
    image,
    script,
    check() {
      // A promotion now would undo somebody's rollback, or their newer version.
      if (catalog.group(name).layerId !== before)
        throw new GlassdiskError('Another of its versions was made current while the script ran. Try again.');
      if (findGroupScript(catalog, name)?.script !== script)
        throw new GlassdiskError('Its script was changed while the old one ran. Try again.');
    },
    publish: (layerId) =>
      addVersion(store, group, { layerId, like: versions.get(group), note: 'made by its script', promote }),
  };
}

async function build(store: Store, job: Build, options: GuestOptions): Promise<Version> {
  const { catalog, versions } = store;
  const { name, image, script } = job;
  const base = await catalog.read(() => {
    catalog.checkIsOrigin();
    job.check();
    return versions.get({ kind: 'image', name: image });
  });
  const check = (): void => {
    job.check();
    if (!versions.isCurrent(base))
      throw new GlassdiskError(`Another version of image ${image} was made current while the script ran. Try again.`);
  };
  options.onOutput?.(`Running the script of group ${name} on ${describeVersion(base)}.`);
  return withChangesOf(store, base.layerId, { script }, options, async (layers) => {
    // Machines boot the kernel that is in their group, and a script may have removed it.
    await bootableDisk(store, base, layers);
    await catalog.read(check);
    return storeVersion(store, { kind: 'group', name }, layers, (layerId) => {
      check();
      const published = job.publish(layerId);
      saveGroupScript(catalog, { name, script, built: published.number });
      return published;
    });
  });
}
