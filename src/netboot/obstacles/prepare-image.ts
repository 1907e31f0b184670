// Publishes a version of an installed system that is fit for a room of diskless machines.
import { GlassdiskError, messageOf } from '../../base/errors.js';
import { printable, someOf } from '../../base/names.js';
import { describeVersion, type Version } from '../../store/catalog/versions.js';
import { dryRunOutcome, type Outcome } from '../../store/operations/operation.js';
import { announce } from '../../store/operations/publish-version.js';
import type { Store } from '../../store/store.js';
import { bootFilesOf } from '../boot-files.js';
import { bootSettingsOf, type StoredBootSettings } from '../boot-settings.js';
import { publishByScript } from '../guests/next-version.js';
import { type GuestOptions, keepingEnd } from '../guests/qemu.js';
import type { ScriptJob } from '../guests/run-script.js';
import type { Installation } from '../system/installation.js';
import { type Inspection, inspect, withInspection } from './inspect.js';
import type { Obstacle } from './obstacle.js';
import { preparationOf } from './preparation.js';

export interface PrepareOptions extends GuestOptions {
  readonly promote?: boolean;
  readonly dryRun?: boolean;
}

interface Plan {
  /** Absent if there is nothing to do. */
  readonly job?: ScriptJob;
  readonly settings: StoredBootSettings;
  readonly changes: readonly string[];
  /** What is left to the administrator. */
  readonly remarks: readonly string[];
}

const inWords = ({ cause, cure }: Obstacle): string => `${cause} ${cure}`;

/** Without `onOutput`, an error has the end of the guest's output. */
export async function prepareImage(store: Store, base: Version, options: PrepareOptions = {}): Promise<Outcome> {
  const { promote = true, dryRun } = options;
  const { job, settings, changes, remarks } = await planFor(store, base).catch((error) => {
    if (!(error instanceof GlassdiskError) || error.code !== 'EINVAL') throw error;
    throw new GlassdiskError(`Cannot prepare ${describeVersion(base)}. ${messageOf(error)} Nothing was changed.`);
  });
  if (!job) return { report: [`There is nothing to change in ${describeVersion(base)}.`, ...remarks] };
  const listed = changes.map((change) => `  ${change}`);
  if (dryRun)
    return dryRunOutcome([`A new version of image ${base.name} would have these changes:`, ...listed, ...remarks]);
  const { onOutput, lastLines } = keepingEnd(options);
  onOutput(`Preparing ${describeVersion(base)} in a virtual machine.`);
  const version = await publishByScript(
    store,
    {
      ...{ ...job, base, settings, promote, note: 'prepared for network boot' },
      async review({ files, open }) {
        const left = (await inspect(base.layerId, files, open)).obstacles.filter(({ remedy }) => remedy);
        if (left.length > 0) throw new GlassdiskError(`This could not be mended: ${left.map(inWords).join(' ')}`);
      },
    },
    { ...options, onOutput },
  ).catch((error) => {
    if (!(error instanceof GlassdiskError)) throw error;
    throw new GlassdiskError([`${error.message} Nothing was changed.`, ...lastLines].join('\n  '), error.code);
  });
  const { report } = await announce(store, version, { promote });
  return {
    report: [`Prepared ${describeVersion(base)}, which itself is unchanged:`, ...listed, ...remarks, ...report],
  };
}

async function planFor(store: Store, base: Version): Promise<Plan> {
  const { catalog } = store;
  const before = await catalog.read(() => {
    catalog.checkIsOrigin();
    return bootSettingsOf(catalog, base);
  });
  if (before.san)
    throw new GlassdiskError(`It starts by SAN boot. First run: glassdisk image boot ${base.name} --no-san`);
  // Only the system's own kernel has its modules, and gets its updates.
  const hasGivenKernel = before.bootLayerId !== null;
  const settings = hasGivenKernel ? { root: before.root, append: before.append, bootLayerId: null } : before;
  const files = await bootFilesOf(store, base.layerId, store.withStack, settings);
  return withInspection(base.layerId, files, store.withStack, async ({ obstacles, unseen }, system) => {
    if (!system?.looksComplete) throw unreadable(unseen);
    const byHand = obstacles.filter(({ remedy }) => !remedy);
    const fatal = byHand.filter(({ stops }) => stops === 'boot');
    if (fatal.length > 0) throw new GlassdiskError(fatal.map(inWords).join(' '));
    const remedies = obstacles.flatMap(({ remedy }) => remedy ?? []);
    const remarks = [
      ...byHand.map((obstacle) => `Left to do: ${inWords(obstacle)}`),
      ...unseen.map((reason) => `Not everything was checked, since ${printable(reason)}.`),
      ...(await accountRemarks(system)),
    ];
    const changes = remedies.map(({ done }) => done);
    if (hasGivenKernel) changes.push("Machines boot the system's own kernel, and no longer the one that was given.");
    const job = remedies.length > 0 ? { ...(await preparationOf(system, files, remedies)), files } : undefined;
    return { job, settings, changes, remarks };
  });
}

function unreadable(unseen: Inspection['unseen']): GlassdiskError {
  const reason = printable(unseen.at(-1) ?? 'it holds no whole system');
  return new GlassdiskError(
    `Its root cannot be read: ${reason}. It must be on ext4, Btrfs or XFS, and not be encrypted.`,
  );
}

/** Nothing is deleted, since an administrator needs one of these accounts on a draft. */
async function accountRemarks(system: Installation): Promise<string[]> {
  const homes = (await system.namesIn('/home').catch(() => [])).filter((name) => name !== 'lost+found');
  if (homes.length === 0) return [];
  return [
    `Warning: /home has the folders of ${printable(someOf(homes))}. Anyone who boots the image can read them, and can guess at the passwords of its accounts.`,
  ];
}
