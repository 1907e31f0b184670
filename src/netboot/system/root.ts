// Decides which volume is the root of the system that a kernel belongs to.
import { quote, someOf } from '../../base/names.js';
import { LUKS } from '../../formats/volumes/signatures.js';
import { isNamed, type Volume, WHOLE_DISK } from '../../formats/volumes/volumes.js';
import type { BootFolder, Kernel } from './kernels.js';
import { narrowed, type Survey } from './survey.js';

export interface RootChoice {
  /** Absent if no root was found. */
  readonly volume?: Volume;
  readonly warnings: readonly string[];
}

/** The value of a kernel argument. The last one counts. */
export function optionIn(options: readonly string[], name: string): string | undefined {
  return options
    .filter((option) => option.startsWith(`${name}=`))
    .at(-1)
    ?.slice(name.length + 1);
}

/** `folder` and `kernel` are absent where the kernel does not come from the disk. */
export async function rootOf(survey: Survey, folder?: BootFolder, kernel?: Kernel): Promise<RootChoice> {
  const { volumes, systems } = survey;
  if (volumes.length === 1 && volumes[0].device === WHOLE_DISK && volumes[0].signature?.type !== LUKS)
    return { volume: volumes[0], warnings: [] };
  const systemOn = (volume: Volume): (typeof systems)[number] | undefined =>
    systems.find((system) => system.volume === volume);
  // These may hold a system that cannot be seen from here.
  const opaque = volumes.filter(({ files, problem, signature }) => problem || (!files && signature?.mayHoldRoot));
  const mountable = volumes.filter(({ device, signature }) => device && signature?.type !== LUKS);
  const ownVolume = folder?.path === 'boot' ? folder.volume : undefined;
  const inMenu = optionIn(kernel?.options ?? [], 'root');
  // The menu may also name a subvolume that lies deeper than a survey looks.
  const mayHideSystem = (volume: Volume): unknown => volume.files?.subvolumes && inMenu && isNamed(volume, inMenu);
  const candidates = mountable.filter(
    (volume) => systemOn(volume) || opaque.includes(volume) || volume === ownVolume || mayHideSystem(volume),
  );

  const withModules: Volume[] = [];
  for (const system of systems)
    if (kernel && (await system.hasModules(kernel.release))) withModules.push(system.volume);
  const proofs: ((volume: Volume) => unknown)[] = [
    (volume) => inMenu !== undefined && isNamed(volume, inMenu),
    (volume) => folder && systemOn(volume)?.mountedAt('/boot') === folder.volume,
    (volume) => volume === ownVolume && systemOn(volume),
    (volume) => withModules.includes(volume),
    (volume) => systemOn(volume)?.mountedAt('/') === volume,
    (volume) => volume.isMarkedRoot,
    (volume) => systemOn(volume)?.looksComplete,
  ];
  const best = narrowed(candidates, [...proofs, systemOn]);
  const [volume] = best;
  if (!volume || (best.length > 1 && !systemOn(volume))) return { warnings: [] };
  const advice = `The root is taken to be ${volume.name}. If it is another, give --root.`;
  if (best.length > 1)
    return { volume, warnings: [`${someOf(best.map(({ name }) => name))} each hold a system. ${advice}`] };
  if (inMenu !== undefined && !isNamed(volume, inMenu) && opaque.some((other) => other !== volume))
    return {
      volume,
      warnings: [`the image's boot menu has the root ${quote(inMenu)}, which was not found. ${advice}`],
    };
  const isSure = proofs.some((proof) => proof(volume)) || (systemOn(volume) && opaque.length === 0);
  return { volume, warnings: isSure ? [] : [`nothing that can be read says where the root is. ${advice}`] };
}
