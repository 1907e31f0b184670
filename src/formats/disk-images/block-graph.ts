// Checks an image and every file under it, and builds the block graph through which QEMU reads them. Each child is
// given explicitly, so QEMU follows no name that it finds in a header.
import { realpathSync } from 'node:fs';
import { dirname } from 'node:path';
import { awaitDone } from '../../base/callbacks.js';
import { GlassdiskError, type Log } from '../../base/errors.js';
import { quote } from '../../base/names.js';
import { SECTOR_BYTES } from '../../vdisk/blocks.js';
import { checkDiskSize } from '../../vdisk/sources/raw-image.js';
import { checkRawDisk } from './disk-layout.js';
import { type Driver, type Format, formatOf } from './formats.js';
import { type Reference, resolveReference } from './image-references.js';
import type { InputFile } from './input-file.js';
import { type BlockNode, describe, fileNode, type ImageInfo } from './qemu-img.js';
import { hasDataFile } from './tables/qcow.js';
import { TABLE_CHECKS } from './tables/registry.js';
import { isDifferencingVhdx } from './tables/vhdx.js';
import { fixedVhdBytes } from './vhd-footer.js';
import { prepareVmdk } from './vmdk.js';
import type { Workspace } from './workspace.js';

/** Stops a chain that leads back to itself. Real chains of snapshots are far shorter. */
const MAX_CHAIN_LENGTH = 64;
const VHD_DIFFERENCING_TYPE = 4;
const VDI_DIFFERENCING_TYPE = 4;
const TAKES_BACKING: readonly Driver[] = ['qcow', 'qcow2', 'qed', 'vmdk'];

type DiskFormat = { readonly name: string; readonly driver: Driver };

/** What an overlay asks of the image under it. */
interface Overlay {
  /** How many images lie over that one. */
  readonly depth: number;
  readonly parentCid?: number;
}

export class BlockGraph {
  /** The files that were opened because an image named them, by their real paths. */
  private readonly named = new Map<string, InputFile>();

  constructor(
    private readonly workspace: Workspace,
    private readonly options: { readonly followBacking?: boolean; readonly onWarning?: Log },
  ) {}

  async nodeOf(file: InputFile, { name, driver }: DiskFormat, overlay?: Overlay): Promise<BlockNode> {
    if (await isDifferencing(file, driver))
      throw new GlassdiskError(`${file.shown} is a differencing disk. Merge it into its parent first.`);
    const vmdk =
      driver === 'vmdk'
        ? await prepareVmdk(file, (extent) => this.openExtent(file, extent), this.workspace)
        : undefined;
    const node: BlockNode = {
      driver,
      file: fileNode(vmdk?.path ?? file.path),
      // By default QEMU cuts most VHDs down to a whole number of cylinders.
      force_size_calc: driver === 'vpc' ? 'current_size' : undefined,
    };
    const external = driver === 'qcow2' && (await hasDataFile(file));
    const closed = {
      backing: TAKES_BACKING.includes(driver) ? null : undefined,
      'data-file': external ? { driver: 'null-co' } : undefined,
    };
    const info = await describe(
      { ...node, ...closed },
      {
        what: `Cannot read ${file.shown}, ${name}`,
        advice: 'It may be damaged or cut short.',
        onStart: this.workspace.onStart,
      },
    );
    checkUsable(file, info);

    const { 'data-file': dataName, cid, 'parent-cid': parentCid } = info['format-specific']?.data ?? {};
    if (overlay?.parentCid !== undefined && overlay.parentCid !== cid)
      throw new GlassdiskError(`${file.shown} has changed since the snapshot over it was made, or is another disk.`);
    if (external && !dataName)
      throw new GlassdiskError(`${file.shown} depends on an external data file, but does not name it.`);
    const dataFile =
      external && dataName ? await this.open({ from: file, role: 'data file', name: dataName }) : undefined;
    const backingName = vmdk?.parentName ?? info['backing-filename'];
    if (vmdk?.isDelta && !backingName)
      throw new GlassdiskError(
        `${file.shown} holds only changes to a disk that it does not name. Merge it into its parent first.`,
      );
    const backingDriver = vmdk ? 'vmdk' : info['backing-filename-format'];
    const asOverlay = { depth: (overlay?.depth ?? 0) + 1, parentCid };
    const backing = backingName ? await this.backingNode(file, backingName, backingDriver, asOverlay) : closed.backing;
    if (driver === 'vmdk') await vmdk?.checkTables();
    else await TABLE_CHECKS[driver]?.(file, { info, dataFile: external ? dataFile : file });
    return { ...node, backing, 'data-file': dataFile && fileNode(dataFile.path) };
  }

  dependsOn(file: InputFile): boolean {
    return this.named.has(realpathSync(file.path));
  }

  /** Throws if a file has changed since it was checked. */
  async confirm(): Promise<void> {
    for (const { source } of this.named.values()) await awaitDone((done) => source.confirm(done));
  }

  /** Returns nothing if QEMU is to follow the name itself. */
  private async backingNode(
    from: InputFile,
    name: string,
    declared: string | undefined,
    overlay: Overlay,
  ): Promise<BlockNode | undefined> {
    if (overlay.depth > MAX_CHAIN_LENGTH)
      throw new GlassdiskError(
        `The backing files of ${from.shown} form a loop, or a chain of more than ${MAX_CHAIN_LENGTH}.`,
      );
    const file = await this.open({ from, role: 'backing file', name });
    if (!file) {
      if (declared === 'vmdk')
        throw new GlassdiskError(`${from.shown} depends on ${quote(name)}, which is not a file here.`);
      return undefined;
    }
    const format = await backingFormat(file, declared);
    if (format.kind === 'disk') return this.nodeOf(file, format, overlay);
    if (format.kind === 'raw') await checkRawDisk(file);
    else if (format.kind !== 'fixed-vhd')
      throw new GlassdiskError(`${file.shown} is ${format.name}, so it cannot be a backing file.`);
    return {
      driver: 'raw',
      file: fileNode(file.path),
      size: format.kind === 'raw' ? undefined : await fixedVhdBytes(file),
    };
  }

  private async openExtent(from: InputFile, name: string): Promise<InputFile> {
    // An extent is always a path.
    return (await this.open({ from, role: 'extent', name })) as InputFile;
  }

  private async open(reference: Reference): Promise<InputFile | undefined> {
    const { from, role, name } = reference;
    const path = await resolveReference(reference, this.options.followBacking);
    if (!path) {
      this.options.onWarning?.(
        `The ${role} ${quote(name)} is not a regular file, so it is not checked for being whole.`,
      );
      return undefined;
    }
    const real = realpathSync.native(path);
    const provenance = {
      shown: `The ${role} ${quote(name)} of ${from.provenance.name}`,
      folder: realpathSync.native(dirname(path)),
      archiveRoot: from.provenance.archiveRoot,
    };
    const file = this.named.get(real) ?? (await this.workspace.open(real, provenance));
    this.named.set(real, file);
    return file;
  }
}

/** The format that the overlay declares overrides the signature, which on a raw disk is the guest's to write. */
async function backingFormat(file: InputFile, declared: string | undefined): Promise<Format> {
  if (declared === 'raw') return { kind: 'raw', name: 'a raw disk' };
  const format = await formatOf(file);
  const found = format.kind === 'disk' ? format.driver : format.kind === 'fixed-vhd' ? 'vpc' : undefined;
  if (!declared || declared === found) return format;
  throw new GlassdiskError(`${file.shown} should be in the format ${quote(declared)}, but is ${format.name}.`);
}

/** QEMU would read such a VHD as if its parent were zeroes, and refuses the others without saying why. */
async function isDifferencing(file: InputFile, driver: Driver): Promise<boolean> {
  const head = await file.peek(0, SECTOR_BYTES);
  if (driver === 'vpc') return head.readUInt32BE(60) === VHD_DIFFERENCING_TYPE;
  if (driver === 'vdi') return head.readUInt32LE(76) === VDI_DIFFERENCING_TYPE;
  return driver === 'vhdx' && isDifferencingVhdx(file);
}

function checkUsable({ shown }: InputFile, info: ImageInfo): void {
  if (info.encrypted) throw new GlassdiskError(`${shown} is encrypted. Decrypt it first, with qemu-img convert.`);
  if (info['format-specific']?.data.corrupt)
    throw new GlassdiskError(`${shown} is marked as corrupt. Repair a copy with qemu-img check -r all.`);
  checkDiskSize(shown, info['virtual-size']);
}
