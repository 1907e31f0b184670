// Prepares a VMDK so that QEMU opens only extents that have been checked.
import { existsSync } from 'node:fs';
import { symlink, writeFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { GlassdiskError } from '../../base/errors.js';
import { quote } from '../../base/names.js';
import { SECTOR_BYTES } from '../../vdisk/blocks.js';
import { hasText, uint64LE } from '../fields.js';
import type { InputFile } from './input-file.js';
import { checkSparseExtent } from './tables/vmdk.js';
import { descriptorText } from './text.js';
import { formatDescriptor, parseDescriptor, parseSettings, type VmdkDescriptor } from './vmdk-descriptor.js';
import type { Workspace } from './workspace.js';

/** As much of a descriptor as QEMU reads. */
const MAX_DESCRIPTOR_BYTES = 2 ** 20;

export interface PreparedVmdk {
  /** The file to give to QEMU. */
  readonly path: string;
  /** The parent that a separate descriptor names. QEMU reports that of a single file itself. */
  readonly parentName?: string;
  /** Whether it holds only changes to another disk. */
  readonly isDelta: boolean;
  /** To be called once QEMU has accepted the headers. */
  checkTables(): Promise<unknown>;
}

export async function prepareVmdk(
  file: InputFile,
  openExtent: (name: string) => Promise<InputFile>,
  workspace: Workspace,
): Promise<PreparedVmdk> {
  const head = await file.peek(0, SECTOR_BYTES);
  const isCowd = hasText(head, 0, 'COWD');
  const isHosted = hasText(head, 0, 'KDMV');
  const descriptorSector = isHosted ? uint64LE(head, 28) : Number(isCowd);
  const text = descriptorText(await file.peek(descriptorSector * SECTOR_BYTES, MAX_DESCRIPTOR_BYTES));
  const settings = parseSettings(text);
  if (settings.has('encryption.keySafe')) throw new GlassdiskError(`${file.shown} is encrypted. Decrypt it first.`);
  // VirtualBox marks a snapshot only by the UUID of its parent.
  const isDelta =
    !/^(f{8}|0+|~0x0|)$/i.test(settings.get('parentCID') ?? '') ||
    /[1-9a-f]/i.test(settings.get('ddb.uuid.parent') ?? '');
  if (isCowd || (isHosted && !isOnlyDescriptor(head))) {
    if (!text.includes('CID'))
      throw new GlassdiskError(
        `${file.shown} has no descriptor, so it is one extent of a VMDK or is cut short. Import the small .vmdk file that lists the extents.`,
      );
    return { path: file.path, isDelta, checkTables: () => checkSparseExtent(file) };
  }

  const descriptor = parseDescriptor(text, file.shown);
  const { extents } = descriptor;
  const parts: InputFile[] = [];
  for (const { name } of extents) parts.push(await openExtent(name));
  checkNoExtentIsLost(file, descriptor);
  const folder = await workspace.newFolder();
  for (const [index, { type, sectors, offsetSectors = 0 }] of extents.entries()) {
    const part = parts[index];
    if (type === 'FLAT' || type === 'VMFS') part.mustReach((offsetSectors + sectors) * SECTOR_BYTES);
    else if (isOnlyDescriptor(await part.read(0, SECTOR_BYTES)))
      throw new GlassdiskError(`${part.shown} holds no data of its own, but names further files.`);
    await symlink(part.path, join(folder, `extent-${index}`));
  }
  const path = join(folder, 'descriptor');
  await writeFile(
    path,
    formatDescriptor({ settings, extents: extents.map((extent, index) => ({ ...extent, name: `extent-${index}` })) }),
  );
  const checkTables = async (): Promise<void> => {
    for (const [index, { type, sectors }] of extents.entries()) {
      const held = type.endsWith('SPARSE') ? await checkSparseExtent(parts[index]) : sectors;
      // QEMU goes by the extent's own size, so one that is larger would shift all that follow it.
      if (held < sectors || (held > sectors && index < extents.length - 1))
        throw new GlassdiskError(`${parts[index].shown} holds ${held} sectors, but the descriptor lists ${sectors}.`);
    }
  };
  return { path, parentName: settings.get('parentFileNameHint') || undefined, isDelta, checkTables };
}

/** QEMU follows the descriptor inside a sparse file that has no capacity. */
function isOnlyDescriptor(head: Buffer): boolean {
  return hasText(head, 0, 'KDMV') && uint64LE(head, 12) === 0 && uint64LE(head, 28) > 0;
}

/** A descriptor that is cut between two extents is well formed. It lacks its last section, and the next extent's file is there. */
function checkNoExtentIsLost(file: InputFile, { settings, extents }: VmdkDescriptor): void {
  if ([...settings.keys()].some((key) => key.startsWith('ddb.'))) return;
  const last = extents[extents.length - 1].name;
  const next = last.replace(/(?<=-[sf])\d+(?=\.vmdk$)/, (digits) =>
    String(Number(digits) + 1).padStart(digits.length, '0'),
  );
  if (next !== last && existsSync(resolve(file.provenance.folder, next)))
    throw new GlassdiskError(`${file.shown} is cut short: it does not list ${quote(next)}, which lies beside it.`);
}
