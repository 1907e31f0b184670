// QEMU reads zeroes past the end of a file, so it converts most images that are cut short without a complaint. The files
// in this folder follow each format's tables, only to see that all they point to is there. QEMU has accepted the header.
import type { InputFile } from '../input-file.js';
import type { ImageInfo } from '../qemu-img.js';

/** Tables are read this many entries at a time, so that a large one takes little memory. */
const BATCH_ENTRIES = 2 ** 16;

export interface CheckedImage {
  readonly info: ImageInfo;
  /** Where the clusters lie, which is the image itself unless it has a data file. Absent if only QEMU can open that. */
  readonly dataFile?: InputFile;
}

/** Throws if the file ends before its tables say. */
export type TableCheck = (file: InputFile, image: CheckedImage) => Promise<void>;

export interface Table {
  readonly offset: number;
  readonly entryBytes: number;
  /** How much of the disk one entry maps. */
  readonly spanBytes: number;
  /** How much of the disk the whole table maps. */
  readonly mappedBytes: number;
}

/** `mappedBytes` is the entry's span, or less at the end of the disk. */
export type Visitor = (entries: Buffer, at: number, mappedBytes: number) => Promise<void> | undefined;

export async function forEachEntry(file: InputFile, table: Table, visit: Visitor): Promise<void> {
  const { offset, entryBytes, spanBytes, mappedBytes } = table;
  const count = Math.ceil(mappedBytes / spanBytes);
  for (let first = 0; first < count; first += BATCH_ENTRIES) {
    const entries = await file.read(offset + first * entryBytes, Math.min(BATCH_ENTRIES, count - first) * entryBytes);
    for (let at = 0, index = first; at < entries.length; at += entryBytes, index++) {
      const pending = visit(entries, at, Math.min(spanBytes, mappedBytes - index * spanBytes));
      if (pending) await pending;
    }
  }
}
