// Finds everything in a system that would stop a boot from the network, a reconnect or a sign-in.
import { reasonOf } from '../../formats/volumes/region.js';
import { LUKS } from '../../formats/volumes/signatures.js';
import { describeVolume, isNamed } from '../../formats/volumes/volumes.js';
import type { BootFiles, StackOpener } from '../boot-files.js';
import { diskOf } from '../stack-reader.js';
import { bootedSystem } from '../system/boot-plan.js';
import { pathsInInitrd } from '../system/initrd-contents.js';
import type { Installation } from '../system/installation.js';
import { type Survey, surveyOf } from '../system/survey.js';
import { hostKeys, machineId } from './identity.js';
import { initrdObstacles } from './initrd.js';
import { devicesByPosition, encryptedVolumes, otherDisks, swap } from './mounts.js';
import type { Check, Obstacle } from './obstacle.js';
import { automaticUpdates, networkManagers, sleep } from './services.js';
import { reconnecting, signingIn } from './session.js';

/** Worst first. */
const CHECKS: readonly Check[] = [
  ...[otherDisks, devicesByPosition, encryptedVolumes, networkManagers],
  ...[reconnecting, swap, sleep, signingIn],
  ...[machineId, hostKeys, automaticUpdates],
];

export interface Inspection {
  readonly obstacles: readonly Obstacle[];
  /** Clauses that say what could not be looked into. */
  readonly unseen: readonly string[];
}

/** `layerId` is the system's disk, and `files` are what boots it. */
export function inspect(layerId: string, files: BootFiles, open: StackOpener): Promise<Inspection> {
  return withInspection(layerId, files, open, async (inspection) => inspection);
}

/** The system stays open while `use` runs. It is undefined if it cannot be read. */
export async function withInspection<Result>(
  layerId: string,
  files: BootFiles,
  open: StackOpener,
  use: (inspection: Inspection, system: Installation | undefined) => Promise<Result>,
): Promise<Result> {
  const paths = await open(files.layerId, (layers) => pathsInInitrd(diskOf(layers).of(files.initrd.ranges)));
  return open(layerId, async (layers) => {
    const survey = await surveyOf(diskOf(layers));
    const system = await bootedSystem(survey, files);
    const unseen = new Set(paths ? [] : ['the initrd cannot be unpacked here, or its maker is unknown']);
    if (!system) unseen.add(whyUnseen(survey, files.root));
    const checks = [
      () => initrdObstacles(files, paths, system),
      // The little that is in a rescue disk or an appliance is as it was meant to be.
      ...(system?.looksComplete ? CHECKS.map((check) => () => check({ files, survey, system })) : []),
    ];
    const obstacles: Obstacle[] = [];
    for (const check of checks) {
      try {
        obstacles.push(...(await check()));
      } catch (error) {
        unseen.add(reasonOf(error));
      }
    }
    return use({ obstacles, unseen: [...unseen] }, system);
  });
}

function whyUnseen({ volumes }: Survey, root: string): string {
  const volume =
    volumes.find((each) => isNamed(each, root)) ?? volumes.find(({ signature }) => signature?.type === LUKS);
  return volume && (volume.problem || !volume.files) ? describeVolume(volume) : `no system is found in ${root}`;
}
