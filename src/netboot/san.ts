// A SAN boot: iPXE attaches the disk over iSCSI, and runs the disk's own boot loader.
import { GlassdiskError } from '../base/errors.js';
import { partitionTableOf } from '../formats/volumes/partitions.js';
import { reasonOf } from '../formats/volumes/region.js';
import { USUAL_SECTOR_BYTES } from '../formats/volumes/volumes.js';
import type { Store } from '../store/store.js';
import { formatAddress, type HostAndPort } from '../transport/address.js';
import type { StackOpener } from './boot-files.js';
import { bootSettingsOf } from './boot-settings.js';
import { diskOf } from './stack-reader.js';

/** The part of the first sector that comes before the disk's id and the partition table. */
const BOOT_CODE_BYTES = 440;

/** Whether the image under this layer is set to start so. Call it inside a read of the catalog. */
export function startsBySan({ catalog, versions }: Store, layerId: string | null): boolean {
  const image = layerId === null ? undefined : versions.under(layerId).image;
  return image !== undefined && bootSettingsOf(catalog, image).san === true;
}

/**
 * iPXE passes this one name on to the system, which uses it for every reconnect. With `resume`, a server that has never
 * heard of the token refuses it, and does not begin a new boot under a mounted file system.
 */
export async function sanUri(address: HostAndPort, user: string, token: string): Promise<string> {
  const { targetNameOf } = await import('../iscsi/target-name.js');
  const host = formatAddress(address).replace(/:\d+$/, '');
  return `iscsi:${host}::${address.port}:0:${targetNameOf(user)}:${token}:resume`;
}

/** The kinds of firmware for which the disk seems to have a boot loader. */
export function firmwareOf(layerId: string, open: StackOpener): Promise<('BIOS' | 'UEFI')[]> {
  return open(layerId, async (layers) => {
    const disk = diskOf(layers);
    const first = await disk.peek(0, USUAL_SECTOR_BYTES);
    const hasCode = first.readUInt16LE(510) === 0xaa55 && first.subarray(0, BOOT_CODE_BYTES).some(Boolean);
    const table = await partitionTableOf(disk, USUAL_SECTOR_BYTES).catch((error) => {
      throw new GlassdiskError(`The disk cannot start by itself: ${reasonOf(error)}.`);
    });
    const hasEfi = table?.partitions.some(({ purpose }) => purpose === 'EFI');
    return [...(hasCode ? (['BIOS'] as const) : []), ...(hasEfi ? (['UEFI'] as const) : [])];
  });
}
