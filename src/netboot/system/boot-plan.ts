// Puts together what a disk would boot: its kernel, its root, the kind of its initrd, and what is doubtful about them.
import { posix } from 'node:path';
import { quote, someOf } from '../../base/names.js';
import { type DiskFile, reasonOf, UnreadableError } from '../../formats/volumes/region.js';
import {
  describeVolume,
  isNamed,
  READ_TYPES,
  USUAL_SECTOR_BYTES,
  type Volume,
  WHOLE_DISK,
} from '../../formats/volumes/volumes.js';
import type { BootSettings } from '../boot-settings.js';
import { makerOf, type Syntax } from './initrd-contents.js';
import { Installation, type Program } from './installation.js';
import { type BootFolder, type Kernel, type KernelChoice, kernelNamed } from './kernels.js';
import { optionIn, type RootChoice, rootOf } from './root.js';
import { narrowed, type Survey } from './survey.js';

/** Mount options that are safe in a boot script. Btrfs needs them to find its subvolume. */
const ROOT_FLAGS = /^[\w@/.,:=+-]{1,256}$/;

export interface RootPlan {
  /** Absent if none was given and none was found. */
  readonly root?: string;
  /** What else the initrd needs on its command line to mount that. */
  readonly rootArguments: readonly string[];
  readonly syntax: Syntax;
  /** The system is seen to lack the program with which an initrd reaches its disk. */
  readonly lacksNbdClient: boolean;
  /** Runs the reconnect daemon. Null if the system is seen to lack it, and absent if that cannot be seen. */
  readonly perl?: Program | null;
  /** Sentences that follow "Warning: ". */
  readonly warnings: readonly string[];
}

export interface BootPlan extends RootPlan {
  readonly kernel: DiskFile;
  readonly initrd: DiskFile;
  /** The kernel's name in the disk, or null for one that was given. */
  readonly kernelName: string | null;
  /** That kernel's release, as in /lib/modules. Absent for one that was given. */
  readonly release?: string;
  readonly chosenBy: KernelChoice['chosenBy'];
  /** The releases that the disk can boot, best first. */
  readonly releases: readonly string[];
}

/** Throws an UnreadableError that says why there is no kernel. */
export async function planBoot(survey: Survey, settings: BootSettings): Promise<BootPlan> {
  const { folder, warnings } = folderFor(survey, settings);
  const { kernel, chosenBy, warnings: kernelWarnings } = folder.choose(settings.release);
  const files = await folder.contentsOf(kernel);
  const syntax = settings.syntax ?? (await makerOf(files.initrd));
  const plan = await planRoot(survey, { ...settings, syntax }, folder, kernel);
  return {
    ...plan,
    ...files,
    kernelName: kernel.name,
    release: kernel.release,
    chosenBy,
    releases: folder.kernels.map(({ release }) => release),
    warnings: [...warnings, ...kernelWarnings, ...plan.warnings],
  };
}

/** `folder` and `kernel` are absent where the kernel does not come from the disk. */
export async function planRoot(
  survey: Survey,
  settings: BootSettings,
  folder?: BootFolder,
  kernel?: Kernel,
): Promise<RootPlan> {
  const choice = settings.root === undefined ? await rootOf(survey, folder, kernel) : givenRoot(survey, settings.root);
  const { volume } = choice;
  const isMenuRoot = volume && isNamed(volume, optionIn(kernel?.options ?? [], 'root') ?? '');
  const flags = [
    isMenuRoot ? optionIn(kernel?.options ?? [], 'rootflags') : undefined,
    survey.systems.find((each) => each.volume === volume)?.ownOptions.join(),
  ].find((each) => ROOT_FLAGS.test(each ?? ''));
  const system = await systemIn(survey, volume, flags);
  const warnings = [...choice.warnings, ...layoutWarnings(survey, [folder?.volume, volume])];
  const syntax = settings.syntax ?? (await likelySyntax(system, kernel, warnings));
  if (volume?.device?.startsWith('/dev/mapper/') && (await system?.hasProgram('lvm')) === false)
    warnings.push('the root is in LVM, and the image has no lvm2. Install that package in it.');
  return {
    root: settings.root ?? volume?.device,
    rootArguments: [
      ...((syntax === 'dracut' && volume?.dracutArguments) || []),
      ...(flags ? [`rootflags=${flags}`] : []),
    ],
    syntax,
    // An initrd that was given brings its own.
    lacksNbdClient: kernel !== undefined && (await system?.hasProgram('nbd-client')) === false,
    perl: await system?.program('perl'),
    warnings,
  };
}

/** The system that a plan boots, if it can be read. */
export function bootedSystem(
  survey: Survey,
  { root = '', rootArguments }: Pick<RootPlan, 'root' | 'rootArguments'>,
): Promise<Installation | undefined> {
  const volume = survey.volumes.find((each) => isNamed(each, root));
  return systemIn(survey, volume, optionIn(rootArguments, 'rootflags'));
}

/** Clauses such as "partition 2 holds F2FS", for the volumes whose files cannot be seen. */
export function unreadVolumes({ volumes }: Survey): string {
  return someOf(volumes.filter(({ files, problem }) => problem || !files).map(describeVolume));
}

async function systemIn({ systems, volumes }: Survey, volume?: Volume, flags = ''): Promise<Installation | undefined> {
  const found = systems.find((system) => system.volume === volume);
  if (!volume?.files?.subvolumes || found?.ownOptions.join() === flags) return found;
  return Installation.mounted(volume, volumes, flags.split(',')).catch((error) => void reasonOf(error));
}

function folderFor(survey: Survey, { root, release }: BootSettings): { folder: BootFolder; warnings: string[] } {
  const { systems } = survey;
  const complete = survey.folders.filter(({ kernels }) => kernels.length > 0);
  if (complete.length === 0) throw new UnreadableError(whyNoKernel(survey));
  const given = root === undefined ? undefined : systems.find(({ volume }) => isNamed(volume, root));
  /** The volume that is mounted over the folder, whose kernels are then left over from the installation. */
  const coverOf = ({ volume }: BootFolder): Volume | undefined => {
    const mounted = systems.find((system) => system.volume === volume)?.mountedAt('/boot');
    return mounted === volume ? undefined : mounted;
  };
  const best = narrowed(complete, [
    ({ volume }) => volume === given?.mountedAt('/boot'),
    ({ volume }) => volume === given?.volume,
    (folder) => !coverOf(folder),
    ({ kernels }) => release !== undefined && kernelNamed(kernels, release),
    ({ menu }) => menu,
    ({ volume }) => systems.some((system) => system.mountedAt('/boot') === volume),
    ({ volume }) => volume.isMarkedRoot,
  ]);
  const [folder] = best;
  const cover = coverOf(folder);
  const warnings: string[] = [];
  if (best.length > 1) {
    const names = someOf(best.map(({ volume }) => volume.name));
    warnings.push(`${names} each have kernels, and the first is used. Choose another with --root or --release.`);
  }
  if (cover)
    warnings.push(`the image mounts ${cover.name} at /boot, but no kernel was found there. One under it is used.`);
  return { folder, warnings };
}

function whyNoKernel(survey: Survey): string {
  const { volumes, folders } = survey;
  const unread = unreadVolumes(survey);
  if (folders.length > 0)
    return `${quote(folders[0].incomplete[0].name)} or its initrd is missing or empty${unread && `, and ${unread}`}`;
  if (volumes.some(({ problem }) => problem)) return unread;
  if (!volumes.some(({ files }) => files)) return `it has no ext2, ext3, ext4, Btrfs or XFS file system (${unread})`;
  // The kernel may well be in a volume that is not read.
  if (volumes.some(({ files, signature }) => !files && (signature?.mayHoldRoot || signature?.type === 'FAT')))
    return `only ${READ_TYPES} are searched, and ${unread}`;
  return '/boot has no vmlinuz-RELEASE with an initrd';
}

function givenRoot({ volumes }: Survey, root: string): RootChoice {
  const volume = volumes.find((each) => isNamed(each, root));
  if (volume?.device && /^\/dev\/(?:[shv]d|xvd|nvme|mmcblk)/.test(root))
    return { volume, warnings: [`over the network, ${root} is called ${volume.device}. Give that as --root.`] };
  // Any other name may be of something inside a volume that is not read.
  if (!volume && root.startsWith(WHOLE_DISK))
    return { warnings: [`${root} was given as --root, but no file system was found there.`] };
  return { volume, warnings: [] };
}

/** For an initrd whose files do not show which tool made it. */
async function likelySyntax(
  system: Installation | undefined,
  kernel: Kernel | undefined,
  warnings: string[],
): Promise<Syntax> {
  // The image's tools say nothing about an initrd that was given.
  if (!kernel) return 'debian';
  const hasDracut = await system?.hasProgram('dracut');
  if (hasDracut === undefined)
    return posix.basename(kernel.initrds.at(-1) ?? '').startsWith('initrd.img') ? 'debian' : 'dracut';
  if (!hasDracut) return 'debian';
  if (!(await system?.hasProgram('mkinitramfs'))) return 'dracut';
  warnings.push(
    'the image has both dracut and mkinitramfs, and the initrd cannot be unpacked here or does not show which made it. If dracut did, give --syntax dracut.',
  );
  return 'debian';
}

function layoutWarnings({ sectorBytes, usesBackupGpt }: Survey, used: readonly (Volume | undefined)[]): string[] {
  const warnings = [...new Set(used)].flatMap(
    (volume) => volume?.files?.caveats.map((caveat) => `the file system in ${volume.name} ${caveat}.`) ?? [],
  );
  if (sectorBytes !== USUAL_SECTOR_BYTES)
    warnings.push(
      `the partition table counts in sectors of ${sectorBytes} bytes. An initrd that connects with ${USUAL_SECTOR_BYTES} will not find the partitions.`,
    );
  if (usesBackupGpt)
    warnings.push('the first GPT is damaged, and Linux reads its backup only with --append gpt. Repair the image.');
  return warnings;
}
