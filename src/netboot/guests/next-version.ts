// Makes an image's next version with a script. The catalog gets nothing until the result has reached its login.
import { isDeepStrictEqual } from 'node:util';
import { GlassdiskError } from '../../base/errors.js';
import { describeVersion, type ImageOrGroup, saveBootRow, type Version } from '../../store/catalog/versions.js';
import { addVersion, storeVersion } from '../../store/operations/publish-version.js';
import type { Store } from '../../store/store.js';
import type { Layer } from '../../vdisk/layer.js';
import { bootFilesOf, type StackOpener } from '../boot-files.js';
import { bootSettingsOf, type StoredBootSettings } from '../boot-settings.js';
import type { GuestOptions } from './qemu.js';
import { type ScriptJob, withChangesOf } from './run-script.js';
import { type TrialDisk, trialBoot } from './trial-boot.js';
import { saveTrialReads } from './trial-reads.js';

export interface NextVersion extends ScriptJob {
  readonly base: Version;
  readonly note: string;
  readonly promote?: boolean;
  /** The boot settings of the new version. By default, those of `base`. */
  readonly settings?: StoredBootSettings;
  /** Gets what the script has left, before the trial boot, and may throw. */
  review?(disk: TrialDisk): Promise<void>;
  /** Runs in the commit. */
  alsoPublish?(version: Version): void;
}

/** The caller tells the server, as `announce` does. */
export async function publishByScript(store: Store, job: NextVersion, options: GuestOptions): Promise<Version> {
  const { catalog, versions } = store;
  const { base, note, promote, review } = job;
  const stateNow = (): { current: Version; settings: StoredBootSettings } => {
    catalog.checkIsOrigin();
    if (!versions.at(base.layerId)) throw new GlassdiskError(`Somebody has deleted ${describeVersion(base)}.`);
    return { current: versions.get(base), settings: bootSettingsOf(catalog, base) };
  };
  const before = await catalog.read(stateNow);
  const check = (): void => {
    const { current, settings } = stateNow();
    if (current.layerId !== before.current.layerId)
      throw new GlassdiskError(`Another version of image ${base.name} was made current meanwhile. Try again.`);
    if (!isDeepStrictEqual(settings, before.settings))
      throw new GlassdiskError(`The boot settings of ${describeVersion(base)} were changed meanwhile. Try again.`);
  };
  if (before.settings.san)
    throw new GlassdiskError(
      `The image ${base.name} starts by SAN boot, which cannot be tried in a virtual machine. Change it on a draft: glassdisk image draft ${base.name}`,
    );
  return withChangesOf(store, base.layerId, job, options, async (layers) => {
    await catalog.read(check);
    const { settings = before.settings } = job;
    const disk = await bootableDisk(store, base, layers, settings);
    await review?.(disk);
    return storeIfItBoots(store, base, disk, options, {
      check,
      publish(layerId) {
        const version = addVersion(store, base, { layerId, like: undefined, note, promote });
        const { bootLayerId, ...boot } = settings;
        saveBootRow(catalog, version, { boot: JSON.stringify(boot), bootLayerId });
        job.alsoPublish?.(version);
        return version;
      },
    });
  });
}

/** `check` throws if the result is no longer wanted. It runs after the trial boot, and with `publish` in the commit. */
export async function storeIfItBoots(
  store: Store,
  imageOrGroup: ImageOrGroup,
  disk: TrialDisk,
  options: GuestOptions,
  { check, publish }: { check(): void; publish(layerId: string): Version },
): Promise<Version> {
  const blocks = await trialBoot(store, disk, options);
  await store.catalog.read(check);
  const commit = (layerId: string): Version => {
    check();
    return publish(layerId);
  };
  const version = await storeVersion(store, imageOrGroup, disk.layers, commit, () => options.signal?.throwIfAborted());
  await saveTrialReads(store, version.layerId, blocks);
  return version;
}

/** What a machine would boot of a script's changes to `base`. Throws if the script has left nothing to boot. */
export async function bootableDisk(
  store: Store,
  base: Version,
  layers: readonly Layer[],
  settings?: StoredBootSettings,
): Promise<TrialDisk> {
  const open: StackOpener = (id, use) => (id === base.layerId ? use([...layers]) : store.withStack(id, use));
  const files = await bootFilesOf(store, base.layerId, open, settings).catch(() => {
    throw new GlassdiskError('The script has left the system without a kernel, an initrd or a root to boot.');
  });
  return { layers, files, open };
}
