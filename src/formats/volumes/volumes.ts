// Lists every place in a disk that could hold a file system: partitions, RAID arrays, logical volumes, or the disk itself.

import { openBtrfs } from './btrfs/btrfs-volume.js';
import { openExt } from './ext/ext-volume.js';
import type { FileSystem } from './file-system.js';
import { type LogicalVolume, logicalVolumesOf, type PhysicalVolume, physicalVolumeOf } from './lvm.js';
import { type Partition, type PartitionTable, partitionTableOf } from './partitions.js';
import { raidMemberOf } from './raid.js';
import { type Region, reasonOf } from './region.js';
import { BTRFS, EXT, HEAD_BYTES, type Signature, signaturesIn, XFS } from './signatures.js';
import { openXfs } from './xfs/xfs-volume.js';

export const WHOLE_DISK = '/dev/nbd0';
/** What NBD clients assume, and nearly every image has. */
export const USUAL_SECTOR_BYTES = 512;
/** The sectors of a "4K native" disk. */
const LARGE_SECTOR_BYTES = 4096;
const READERS: Readonly<Partial<Record<string, (region: Region) => Promise<FileSystem>>>> = {
  [EXT]: openExt,
  [BTRFS]: openBtrfs,
  [XFS]: openXfs,
};
/** For messages. */
export const READ_TYPES = 'ext2, ext3, ext4, Btrfs and XFS';

interface Place {
  /** For messages, such as "partition 2". */
  readonly name: string;
  /** What `root=` calls it on a machine that has the disk over NBD. An array has no such name. */
  readonly device?: string;
  /** Other names by which an fstab or a boot menu may refer to it. */
  readonly aliases: readonly string[];
  /** What dracut has to be told before it assembles the volume. */
  readonly dracutArguments: readonly string[];
  /** The partition that is this volume. */
  readonly partition?: Partition;
  /** Its partition type or its name says that it is a root. */
  readonly isMarkedRoot?: boolean;
}

export interface Volume extends Place {
  readonly signature?: Signature;
  readonly files?: FileSystem;
  /** Why it cannot be read, where the type of its contents is not the reason. */
  problem?: string;
}

export interface DiskLayout {
  readonly volumes: readonly Volume[];
  readonly sectorBytes: number;
  readonly usesBackupGpt: boolean;
}

export async function layoutOf(disk: Region): Promise<DiskLayout> {
  const usual = await layoutWith(disk, USUAL_SECTOR_BYTES);
  if (usual.volumes.some(({ signature }) => signature)) return usual;
  // A table does not record its sector size. The right one is that with which the partitions hold something.
  const large = await layoutWith(disk, LARGE_SECTOR_BYTES);
  return large.volumes.some(({ signature }) => signature) ? large : usual;
}

/** Whether it is the volume that an fstab, a boot menu or an administrator means by `UUID=…`, `/dev/sda2` and the like. */
export function isNamed({ device, aliases }: Volume, text: string): boolean {
  const name = text
    .replaceAll('"', '')
    .replace(/^\/dev\/disk\/by-(\w+)\//, (_, key: string) => `${key.toUpperCase()}=`)
    .replace(/(?<=^(?:PART)?UUID=).*/, (uuid) => uuid.toLowerCase())
    .replace(/^\/dev\/(?:[shv]d|xvd)a(\d*)$|^\/dev\/(?:nvme0n1|mmcblk0)p(\d+)$/, (_, first, second) =>
      first || second ? `${WHOLE_DISK}p${first || second}` : WHOLE_DISK,
    );
  return device === name || aliases.includes(name);
}

/** A clause such as "partition 2 holds F2FS". */
export function describeVolume({ name, signature, problem, partition }: Volume): string {
  if (problem) return `${name} cannot be read, as ${problem}`;
  if (signature) return `${name} holds ${signature.type}`;
  const purpose = partition?.purpose;
  return `${name} ${purpose ? `is marked for ${purpose} but ` : ''}holds nothing that is recognised`;
}

async function layoutWith(disk: Region, sectorBytes: number): Promise<DiskLayout> {
  const scan = new Scan();
  const whole: Place = { name: 'the disk', device: WHOLE_DISK, aliases: [], dracutArguments: [] };
  let table: PartitionTable | undefined;
  try {
    table = await partitionTableOf(disk, sectorBytes);
  } catch (error) {
    scan.volumes.push({ ...whole, device: undefined, problem: reasonOf(error) });
  }
  for (const partition of table?.partitions ?? []) await scan.add(placeOf(partition), partition.region);
  await scan.addLogicalVolumes();
  // A table may be left over on a disk that was formatted whole, and a superblock on one that was partitioned.
  if (scan.volumes.length === 0 || (!scan.volumes.some(({ signature }) => signature) && (await signatureOf(disk)))) {
    await scan.add(whole, disk);
    await scan.addLogicalVolumes();
  }
  return { volumes: scan.volumes, sectorBytes, usesBackupGpt: table?.isBackup ?? false };
}

async function signatureOf(region: Region): Promise<Signature | undefined> {
  return signaturesIn(await region.peek(0, HEAD_BYTES))[0];
}

function placeOf(partition: Partition): Place {
  const { number, uuid, label, purpose } = partition;
  return {
    name: `partition ${number}`,
    device: `${WHOLE_DISK}p${number}`,
    aliases: [`PARTUUID=${uuid}`, ...(label ? [`PARTLABEL=${label}`] : [])],
    dracutArguments: [],
    partition,
    isMarkedRoot: purpose === 'root',
  };
}

/** Looks through RAID and LVM to the volumes inside them. */
class Scan {
  readonly volumes: Volume[] = [];
  private readonly physical = new Map<PhysicalVolume, Place>();
  /** The arrays of which a complete member has been seen. */
  private readonly arrays = new Set<string>();

  async add(outer: Place, outerRegion: Region): Promise<void> {
    let place = outer;
    try {
      const member = await raidMemberOf(outerRegion);
      if (member) {
        if (this.arrays.has(member.uuid)) return;
        const dracutArguments = [`rd.md.uuid=${member.uuid}`];
        place = { name: `the RAID ${member.level} array on ${outer.name}`, aliases: [], dracutArguments };
        if (!member.data) return void this.volumes.push({ ...place, problem: 'only a complete mirror is read' });
        this.arrays.add(member.uuid);
      }
      const region = member?.data ?? outerRegion;
      const physical = await physicalVolumeOf(region);
      if (physical) this.physical.set(physical, place);
      else await this.addContents(place, region);
    } catch (error) {
      this.volumes.push({ ...place, device: undefined, problem: reasonOf(error) });
    }
  }

  async addLogicalVolumes(): Promise<void> {
    const logical = logicalVolumesOf([...this.physical.keys()]);
    const under = [...this.physical.values()].flatMap(({ dracutArguments }) => dracutArguments);
    for (const volume of logical) {
      const place = placeOfLogical(volume, under);
      if (typeof volume.data === 'string') this.volumes.push({ ...place, problem: volume.data });
      else await this.addContents(place, volume.data);
    }
    if (logical.length === 0) {
      for (const place of this.physical.values())
        this.volumes.push({ ...place, device: undefined, problem: 'its LVM metadata lists no logical volume' });
    }
    this.physical.clear();
  }

  private async addContents(place: Place, region: Region): Promise<void> {
    let volume: Volume = place;
    try {
      const signature = await signatureOf(region);
      const byUuid = signature?.uuid ? [`UUID=${signature.uuid}`] : [];
      const byLabel = signature?.label ? [`LABEL=${signature.label}`] : [];
      const aliases = [...place.aliases, ...byUuid, ...byLabel];
      volume = { ...place, signature, aliases, device: place.device ?? byUuid[0] };
      if (signature) volume = { ...volume, files: await READERS[signature.type]?.(region) };
    } catch (error) {
      volume = { ...volume, problem: reasonOf(error) };
    }
    this.volumes.push(volume);
  }
}

function placeOfLogical({ group, name }: LogicalVolume, under: readonly string[]): Place {
  // The device mapper joins the two names with a hyphen, and doubles any hyphen inside them.
  const mapped = [group, name].map((part) => part.replaceAll('-', '--')).join('-');
  return {
    name: `logical volume ${group}/${name}`,
    device: `/dev/mapper/${mapped}`,
    aliases: [`/dev/${group}/${name}`],
    dracutArguments: [...under, `rd.lvm.lv=${group}/${name}`],
    isMarkedRoot: /^(?:lv_?)?root(?:_?lv|vol)?$/.test(name),
  };
}
