// Picks the disk among the files of an archive.
import { dirname, join, posix } from 'node:path';
import { GlassdiskError, type Log } from '../../base/errors.js';
import { quote, someOf } from '../../base/names.js';
import { SECTOR_BYTES } from '../../vdisk/blocks.js';
import type { UnpackedArchive } from './archives.js';
import { BlockGraph } from './block-graph.js';
import { layoutOf } from './disk-layout.js';
import { formatOf } from './formats.js';
import type { InputFile } from './input-file.js';
import { applianceDisks } from './ovf.js';
import type { Workspace } from './workspace.js';

/** What macOS adds to an archive, and the files other than disks that a virtual machine has. */
const NEVER_A_DISK = /(^|\/)(__MACOSX\/|\._|\.DS_Store$)|\.(nvram|vmem|vmsn|vmss|sav|fd)$|-ctk\.vmdk$/i;
const NAMED_AS_A_DISK = /\.(raw|img|iso|dd|vmdk|vhdx?|vdi|qcow2?|qed|hds|dmg)$/i;

export interface ChosenDisk {
  readonly file: InputFile;
  /** What remains of the user's choice, for an archive inside this one. */
  readonly wanted?: string;
}

/** `wanted` is the name that the user gave. It can go on, after a slash, into an archive inside this one. */
export async function chooseDisk(
  whole: UnpackedArchive,
  wanted: string | undefined,
  workspace: Workspace,
  onWarning?: Log,
): Promise<ChosenDisk> {
  const archive = { ...whole, names: whole.names.filter((name) => name === wanted || !NEVER_A_DISK.test(name)) };
  const { shown, root } = archive;
  const open = (name: string): Promise<InputFile> => {
    const path = join(root, name);
    return workspace.open(path, { shown: `${quote(name)} in ${shown}`, folder: dirname(path), archiveRoot: root });
  };
  const described = await applianceDisks(archive, { onProgress: workspace.onProgress, onWarning });
  if (wanted !== undefined) {
    const all = [...new Set([...described, ...archive.names])];
    const exact = all.find((name) => `${wanted}/`.startsWith(`${name}/`));
    if (exact) return { file: await open(exact), wanted: wanted.slice(exact.length + 1) || undefined };
    const [named, other] = all.filter((name) => posix.basename(name) === wanted);
    if (named && !other) return { file: await open(named) };
  }
  const disks = described.length > 0 ? described : await disksAmong(archive.names, open, workspace);
  if (disks.length === 1) return { file: await open(disks[0]), wanted };
  const list = (names: readonly string[]): string => someOf(names.map(quote));
  if (disks.length === 0)
    throw new GlassdiskError(
      `${shown} holds no disk image${archive.names.length > 0 ? `, only ${list(archive.names)}` : ''}.`,
    );
  const problem = wanted === undefined ? 'holds several disks' : `has no ${quote(wanted)}. Its disks are`;
  throw new GlassdiskError(`${shown} ${problem}: ${list(disks)}. Choose one with --disk NAME.`);
}

/** The files that could be disks, less those that are an extent, a data file or the backing file of another. */
async function disksAmong(
  names: readonly string[],
  open: (name: string) => Promise<InputFile>,
  workspace: Workspace,
): Promise<string[]> {
  const graph = new BlockGraph(workspace, {});
  const candidates = new Map<string, InputFile>();
  for (const name of names) {
    const file = await open(name);
    const format = await formatOf(file);
    if (format.kind === 'disk') {
      // Here only the files that it names matter. Its faults are reported if it is chosen.
      await graph.nodeOf(file, format).catch((error) => {
        if (!(error instanceof GlassdiskError)) throw error;
      });
    }
    const hasSignature = format.kind !== 'raw' && format.kind !== 'refused';
    const hasWholeSectors = file.sizeBytes > 0 && file.sizeBytes % SECTOR_BYTES === 0;
    if (hasSignature || hasWholeSectors || NAMED_AS_A_DISK.test(name) || (await layoutOf(file)))
      candidates.set(name, file);
  }
  const tops = [...candidates].filter(([, file]) => !graph.dependsOn(file));
  // Files that name each other in a circle leave no top, and are refused once one is chosen.
  return (tops.length > 0 ? tops : [...candidates]).map(([name]) => name);
}
