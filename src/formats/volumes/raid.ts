// Recognises a member of a Linux software RAID (md). A mirror's member holds the whole array, so that can be read.

import { uint64LE } from '../fields.js';
import type { Region } from './region.js';

const MAGIC = 0xa92b4efc;
/** md counts in these, whatever the disk's own sectors are. */
const SECTOR_BYTES = 512;
const MIRROR_LEVEL = 1;
/** A role from here up marks a spare, a failed member or a journal. */
const FIRST_IDLE_ROLE = 0xff00;
/** The feature bit of a member that is still being rebuilt. */
const REBUILDING = 0x2;

export interface RaidMember {
  /** As mdadm writes it. */
  readonly uuid: string;
  readonly level: number;
  /** The array's contents, if this member has them all. */
  readonly data?: Region;
}

export async function raidMemberOf(region: Region): Promise<RaidMember | undefined> {
  const fromEnd = (bytes: number, alignment: number): number =>
    Math.floor((region.sizeBytes - bytes) / alignment) * alignment;
  // Formats 1.2, 1.1 and 1.0 differ only in where the superblock is, and it records that place.
  for (const offset of [4096, 0, fromEnd(8192, 4096)]) {
    const block = await region.peek(offset, 4096);
    if (!isSuperblock(block, 1) || uint64LE(block, 144) * SECTOR_BYTES !== offset) continue;
    const roleAt = 256 + 2 * block.readUInt32LE(160);
    const isActive = roleAt < block.length && block.readUInt16LE(roleAt) < FIRST_IDLE_ROLE;
    const data = region.slice(uint64LE(block, 128) * SECTOR_BYTES, uint64LE(block, 80) * SECTOR_BYTES);
    const isCurrent = isActive && !(block.readUInt32LE(8) & REBUILDING);
    return member(block.subarray(16, 32), block.readInt32LE(72), isCurrent ? data : undefined);
  }
  // Format 0.90 has its UUID in two parts, as little-endian words.
  const block = await region.peek(fromEnd(65_536, 65_536), 64);
  if (!isSuperblock(block, 0)) return undefined;
  const uuid = Buffer.concat([block.subarray(20, 24), block.subarray(52, 64)]).swap32();
  return member(uuid, block.readInt32LE(28), region.slice(0, block.readUInt32LE(32) * 1024));
}

function isSuperblock(block: Buffer, majorVersion: number): boolean {
  return block.readUInt32LE(0) === MAGIC && block.readUInt32LE(4) === majorVersion;
}

function member(uuid: Buffer, level: number, data: Region | undefined): RaidMember {
  return {
    uuid: uuid.toString('hex').replace(/.{8}(?!$)/g, '$&:'),
    level,
    data: level === MIRROR_LEVEL ? data : undefined,
  };
}
