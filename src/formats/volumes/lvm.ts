// Reads the metadata of LVM2 physical volumes, and maps the linear logical volumes that lie on them.
import { crc32 } from 'node:zlib';
import { uint64LE } from '../fields.js';
import { type DiskRange, type Region, reasonOf, UnreadableError } from './region.js';

/** LVM counts in these, whatever the disk's own sectors are. */
const SECTOR_BYTES = 512;
/** The label is in one of the first sectors. */
const LABEL_SECTORS = 4;
const AREA_MAGIC = ' LVM2 x[5A%r0N*>';
/** The text in a metadata area is a ring that begins after this header. */
const AREA_HEADER_BYTES = 512;
/** The default area is 1 MiB, which has room for over a thousand volumes. */
const MAX_TEXT_BYTES = 2 ** 20;
/** LVM's checksum is a CRC-32 that starts from this and is not inverted. */
const CHECKSUM_SEED = 0xf597a6cf;
/** What LVM allows in a name. Nothing else may reach a kernel command line. */
const NAME = /^[\w+.-]{1,127}$/;

/** A part of the metadata. A single value is a list of one. */
interface Section {
  readonly values: Map<string, string[]>;
  readonly sections: Map<string, Section>;
}

export interface PhysicalVolume {
  readonly id: string;
  readonly region: Region;
  /** Absent from a volume that belongs to no group, or keeps no copy of the metadata. */
  readonly group?: { readonly name: string; readonly metadata: Section };
}

export interface LogicalVolume {
  readonly group: string;
  readonly name: string;
  /** Its contents, or why they cannot be read. */
  readonly data: Region | string;
}

export async function physicalVolumeOf(region: Region): Promise<PhysicalVolume | undefined> {
  const head = await region.peek(0, LABEL_SECTORS * SECTOR_BYTES);
  for (let at = 0; at < head.length; at += SECTOR_BYTES) {
    if (!/^LABELONE.{16}LVM2 001/s.test(head.toString('latin1', at, at + 32))) continue;
    const header = head.subarray(at + head.readUInt32LE(at + 20), at + SECTOR_BYTES);
    // The data areas are listed first, up to an empty entry. The metadata areas follow.
    let entryAt = 40;
    while (uint64LE(header, entryAt) !== 0) entryAt += 16;
    const areaAt = uint64LE(header, entryAt + 16);
    const text = areaAt === 0 ? '' : await metadataIn(region.slice(areaAt, uint64LE(header, entryAt + 24)));
    const [first] = parse(text, region).sections;
    return { id: header.toString('latin1', 0, 32), region, group: first && { name: first[0], metadata: first[1] } };
  }
  return undefined;
}

export function logicalVolumesOf(physical: readonly PhysicalVolume[]): LogicalVolume[] {
  const newest = new Map<string, Section>();
  for (const { name, metadata } of physical.flatMap(({ group }) => group ?? [])) {
    const known = newest.get(name);
    if (!known || numberIn(metadata, 'seqno') > numberIn(known, 'seqno')) newest.set(name, metadata);
  }
  return [...newest].flatMap(([group, metadata]) =>
    [...(metadata.sections.get('logical_volumes')?.sections ?? [])]
      .filter(([name, volume]) => NAME.test(group) && NAME.test(name) && isUsable(volume))
      .map(([name, volume]) => {
        try {
          return { group, name, data: physical[0].region.of(rangesOf(volume, metadata, physical)) };
        } catch (error) {
          return { group, name, data: reasonOf(error) };
        }
      }),
  );
}

/** Hidden volumes and pools are parts of other volumes, and hold no file system of their own. */
function isUsable({ values, sections }: Section): boolean {
  const isPool = [...sections.values()].some((segment) => segment.values.get('type')?.[0]?.endsWith('-pool'));
  return !isPool && values.get('status')?.includes('VISIBLE') === true;
}

function rangesOf(volume: Section, group: Section, physical: readonly PhysicalVolume[]): DiskRange[] {
  const extentBytes = numberIn(group, 'extent_size') * SECTOR_BYTES;
  const segments = [...volume.sections.values()];
  segments.sort((a, b) => numberIn(a, 'start_extent') - numberIn(b, 'start_extent'));
  return segments.flatMap((segment) => {
    const type = segment.values.get('type')?.[0] ?? '';
    // LVM records a linear segment as one with a single stripe.
    if (type !== 'striped' || numberIn(segment, 'stripe_count') !== 1)
      throw new UnreadableError(`its LVM type is ${NAME.test(type) ? type : 'unknown'}, and only linear is read`);
    const [key, firstExtent] = segment.values.get('stripes') ?? [];
    const record = group.sections.get('physical_volumes')?.sections.get(key);
    const holder = physical.find(({ id }) => id === record?.values.get('id')?.[0]?.replaceAll('-', ''));
    if (!record || !holder) throw new UnreadableError('a part of it is on another disk');
    const offset = numberIn(record, 'pe_start') * SECTOR_BYTES + Number.parseInt(firstExtent, 10) * extentBytes;
    return holder.region.locate(offset, numberIn(segment, 'extent_count') * extentBytes);
  });
}

function numberIn({ values }: Section, key: string): number {
  return Number.parseInt(values.get(key)?.[0] ?? '', 10);
}

async function metadataIn(area: Region): Promise<string> {
  const damaged = new UnreadableError('its LVM metadata is damaged');
  const header = await area.read(0, AREA_HEADER_BYTES);
  const offset = uint64LE(header, 40);
  const length = uint64LE(header, 48);
  if (header.toString('latin1', 4, 20) !== AREA_MAGIC || length > MAX_TEXT_BYTES) throw damaged;
  if (length === 0) return '';
  const beforeWrap = Math.min(length, area.sizeBytes - offset);
  const text = Buffer.concat([
    await area.read(offset, beforeWrap),
    await area.read(AREA_HEADER_BYTES, length - beforeWrap),
  ]);
  if (~crc32(text, ~CHECKSUM_SEED >>> 0) >>> 0 !== header.readUInt32LE(56)) throw damaged;
  return text.toString('latin1');
}

/** The text is made of `name { ... }`, `key = value` and `key = [value, ...]`. */
function parse(text: string, region: Region): Section {
  const open: Section[] = [{ values: new Map(), sections: new Map() }];
  let previous = '';
  let list: string[] | undefined;
  let inBrackets = false;
  for (const [token] of text.matchAll(/#.*|"(?:[^"\\]|\\.)*"?|[{}[\]=]|[^\s\0{}[\]=,"#]+/g)) {
    if (token.startsWith('#')) continue;
    region.charge(1);
    const section = open[open.length - 1];
    if (token === '{') {
      open.push({ values: new Map(), sections: new Map() });
      section.sections.set(previous, open[open.length - 1]);
    } else if (token === '}') {
      if (open.length > 1) open.pop();
    } else if (token === '=') {
      list = [];
      section.values.set(previous, list);
    } else if (token === '[') {
      inBrackets = true;
    } else {
      if (token === ']') inBrackets = false;
      else list?.push(token.replace(/^"|"$/g, ''));
      if (!inBrackets) list = undefined;
    }
    previous = token;
  }
  return open[0];
}
