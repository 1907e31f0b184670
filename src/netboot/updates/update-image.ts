// One update of an image: upgrades it, makes its scripted groups again, and begins the rollout if all of them boot.
import { readFile } from 'node:fs/promises';
import { GlassdiskError, type Log, messageOf } from '../../base/errors.js';
import { sha256Of } from '../../base/sha256.js';
import { draftsIn } from '../../store/catalog/drafts.js';
import { findGroupScript, type GroupScript } from '../../store/catalog/group-scripts.js';
import { changeUpdates, type LastUpdate, type Made, updatesOf } from '../../store/catalog/rollouts/updates.js';
import { describeVersion, type Version } from '../../store/catalog/versions.js';
import type { Outcome } from '../../store/operations/operation.js';
import { addVersion } from '../../store/operations/publish-version.js';
import type { Store } from '../../store/store.js';
import { tryLock } from '../../store/store-lock.js';
import { bootSettingsOf } from '../boot-settings.js';
import { bootableDisk, publishByScript, storeIfItBoots } from '../guests/next-version.js';
import type { GuestOptions } from '../guests/qemu.js';
import { withChangesOf } from '../guests/run-script.js';
import { beginRollout, UPDATE_NOTE, versionsIn } from './rollout.js';
import { abandonUpdates, busyError, CUT_OFF, lockPathOf } from './running.js';
import { firstMachines } from './schedule.js';
import { withUpdateLog } from './update-log.js';

/** The same from src and from dist. */
const SCRIPT = new URL('../../../assets/upgrade.sh', import.meta.url);
const NOTHING_TO_UPGRADE = 'Packages to upgrade: 0';

export interface UpdateOptions extends GuestOptions {
  /** False only publishes the new versions. */
  readonly promote?: boolean;
}

class UpToDate extends Error {}

export async function updateImage(store: Store, image: string, options: UpdateOptions = {}): Promise<Outcome> {
  const { catalog } = store;
  await catalog.read(() => [catalog.checkIsOrigin(), catalog.image(image)]);
  const lock = tryLock(lockPathOf(store));
  if (!lock) throw busyError();
  const startedAt = new Date().toISOString();
  const run = async (log: Log): Promise<string[]> => {
    const onOutput: Log = (line) => {
      log(line);
      options.onOutput?.(line);
    };
    try {
      await catalog.write(() => {
        abandonUpdates(store, CUT_OFF);
        changeUpdates(catalog, image, { last: { startedAt, state: 'running', message: 'The update is running.' } });
      });
      const report = await makeAndRollOut(store, image, { ...options, onOutput });
      for (const line of report) log(line);
      return report;
    } catch (error) {
      log(messageOf(error));
      // If this fails too, the server or the next update clears up.
      await catalog.write(() => abandonUpdates(store, messageOf(error))).catch(() => {});
      throw error;
    } finally {
      await store.sweep();
    }
  };
  const report = await withUpdateLog(store, image, run).finally(() => lock.release());
  await store.server.refresh();
  return { report };
}

async function makeAndRollOut(store: Store, image: string, options: UpdateOptions): Promise<string[]> {
  const { catalog, versions } = store;
  const { onOutput = () => {}, promote = true } = options;
  // Machines need the room that is left more than an update does.
  const { isLow, warning } = await store.space.measure();
  if (isLow) throw new GlassdiskError(`${warning}`);
  const { base, groups, currents } = await catalog.read(() => {
    const base = versions.get({ kind: 'image', name: image });
    const groups = catalog
      .groups()
      .flatMap((group) => (group.image === image && findGroupScript(catalog, group.name)) || []);
    const currents = [base, ...groups.map(({ name }) => versions.get({ kind: 'group', name }))];
    checkCanUpdate(store, currents);
    if (promote) firstMachines(catalog, image, updatesOf(catalog, image).schedule);
    return { base, groups, currents };
  });
  const check = (): void => {
    const changed = currents.find((version) => !versions.isCurrent(version));
    if (changed)
      throw new GlassdiskError(`Another version of ${changed.kind} ${changed.name} was made current meanwhile.`);
    checkCanUpdate(store, currents);
  };
  const noteMade = (made: Made): void =>
    changeUpdates(catalog, image, { made: [...(updatesOf(catalog, image).made ?? []), made] });
  const end = (report: string[]): string[] => {
    const last = updatesOf(catalog, image).last as LastUpdate;
    changeUpdates(catalog, image, {
      made: undefined,
      last: { ...last, state: 'done', message: report.slice(0, 2).join(' ') },
    });
    return report;
  };

  onOutput(`Upgrading the packages of ${describeVersion(base)}.`);
  const upgraded = await upgrade(store, base, options, noteMade);
  if (!upgraded) return catalog.write(() => end([`There is nothing to upgrade in ${describeVersion(base)}.`]));
  for (const group of groups) {
    onOutput(`Running the script of group ${group.name} on ${describeVersion(upgraded)}.`);
    await remake(store, group, upgraded, options, (made) => [check(), noteMade(made)]).catch((error) => {
      throw new GlassdiskError(`The group ${group.name} could not be made again. ${messageOf(error)}`);
    });
  }
  const nowMs = Date.now();
  return catalog.write(() => {
    check();
    const { made = [] } = updatesOf(catalog, image);
    const published = versionsIn(store, made);
    if (published.length < made.length) throw new GlassdiskError('One of the new versions was deleted meanwhile.');
    const next = promote ? beginRollout(store, image, made, nowMs) : ['Nobody gets it until you try or promote it.'];
    return end([`Published ${published.map(describeVersion).join(', ')}.`, ...next]);
  });
}

/** `currents` begins with the image's. */
function checkCanUpdate({ catalog }: Store, currents: readonly Version[]): void {
  const [base] = currents;
  const draft = draftsIn(catalog).find(({ kind, name }) =>
    currents.some((each) => each.kind === kind && each.name === name),
  );
  if (draft) {
    const { kind, name } = draft;
    throw new GlassdiskError(
      `The ${kind} ${name} has a draft, which would undo the update. Finish it with glassdisk ${kind} publish ${name}, or drop it with glassdisk ${kind} discard ${name}`,
    );
  }
  const { san, release = '', bootLayerId } = bootSettingsOf(catalog, base);
  // A flavour, such as amd64, follows the upgrades.
  if (!san && (bootLayerId !== null || /\d\.\d/.test(release)))
    throw new GlassdiskError(
      `The image ${base.name} is tied to one kernel, so its machines would never get a new one. Untie it with: glassdisk image boot ${base.name} --release auto`,
    );
}

/** Undefined if there is nothing to upgrade. */
async function upgrade(
  store: Store,
  base: Version,
  options: GuestOptions,
  onPublished: (made: Made) => void,
): Promise<Version | undefined> {
  let isUpToDate = false;
  const onOutput: Log = (line) => {
    isUpToDate ||= line === NOTHING_TO_UPGRADE;
    options.onOutput?.(line);
  };
  return publishByScript(
    store,
    {
      base,
      script: await readFile(SCRIPT, 'utf8'),
      note: UPDATE_NOTE,
      async review() {
        if (isUpToDate) throw new UpToDate();
      },
      alsoPublish: ({ kind, name, layerId }) => onPublished({ kind, name, layerId }),
    },
    { ...options, onOutput },
  ).catch((error) => {
    if (error instanceof UpToDate) return undefined;
    // The administrator has written no script.
    throw Object.assign(error, { message: messageOf(error).replace(/\b([Tt]he) script\b/g, '$1 upgrade') });
  });
}

function remake(
  store: Store,
  { name, script }: GroupScript,
  base: Version,
  options: GuestOptions,
  onPublished: (made: Made) => void,
): Promise<Version> {
  const group = { kind: 'group', name } as const;
  return withChangesOf(store, base.layerId, { script }, options, async (layers) =>
    storeIfItBoots(store, group, await bootableDisk(store, base, layers), options, {
      check() {
        if (findGroupScript(store.catalog, name)?.script !== script)
          throw new GlassdiskError('Its script was changed meanwhile.');
        store.versions.get(base, base.number);
      },
      publish(layerId) {
        onPublished({ ...group, layerId, scriptDigest: sha256Of(script) });
        return addVersion(store, group, { layerId, like: undefined, note: UPDATE_NOTE });
      },
    }),
  );
}
