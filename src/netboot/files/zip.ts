// Writes a zip file, as PKWARE's APPNOTE describes it. Nothing is compressed: most of a pupil's files are already. The
// caller must stay under 4 GiB and 65,535 entries.
import { createReadStream } from 'node:fs';
import { open, readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { STRIDE_BYTES } from '../../vdisk/blocks.js';
import { writeAt } from '../../vdisk/files/write-at.js';

const [LOCAL_HEADER, CENTRAL_HEADER, END] = [0x04034b50, 0x02014b50, 0x06054b50];
const LOCAL_HEADER_BYTES = 30;
const VERSION = 20;
/** Debian's unzip takes names for code page 437 unless the zip says that it was made on Unix. */
const MADE_ON_UNIX = 3 << 8;
const NAMES_ARE_UTF8 = 1 << 11;
const [FILE_MODE, FOLDER_MODE] = [0o100644, 0o040755];

const short = (value: number): Buffer => Buffer.from([value, value >>> 8]);
const long = (value: number): Buffer => Buffer.concat([short(value), short(value >>> 16)]);

/** Packs what is in `folder`, which has only files and folders, into a new file. */
export async function zipFolder(folder: string, target: string): Promise<void> {
  const zip = await open(target, 'wx', 0o600);
  try {
    const directory: Buffer[] = [];
    let position = 0;
    const addAllIn = async (prefix: string): Promise<void> => {
      for (const name of (await readdir(join(folder, prefix))).sort()) {
        const path = join(folder, prefix, name);
        const stats = await stat(path);
        const isFolder = stats.isDirectory();
        const entry = Buffer.from(`${prefix}${name}${isFolder ? '/' : ''}`);
        const start = position;
        position += LOCAL_HEADER_BYTES + entry.length;
        let checksum = 0;
        for await (const bytes of isFolder ? [] : createReadStream(path, { highWaterMark: STRIDE_BYTES })) {
          checksum = crc32(bytes, checksum);
          position = await writeAt(zip, bytes, position);
        }
        const size = long(isFolder ? 0 : stats.size);
        // The zeroes are the method, and the length of the extra field.
        const fields = [...[VERSION, NAMES_ARE_UTF8, 0].map(short), dosTime(stats.mtime), long(checksum), size, size];
        const shared = Buffer.concat([...fields, short(entry.length), short(0)]);
        await writeAt(zip, Buffer.concat([long(LOCAL_HEADER), shared, entry]), start);
        // No comment, the first disk, and no attributes but the mode.
        const rest = [0, 0, 0, 0, isFolder ? FOLDER_MODE : FILE_MODE].map(short);
        const madeBy = short(MADE_ON_UNIX | VERSION);
        directory.push(Buffer.concat([long(CENTRAL_HEADER), madeBy, shared, ...rest, long(start), entry]));
        if (isFolder) await addAllIn(`${entry}`);
      }
    };
    await addAllIn('');
    const listing = Buffer.concat(directory);
    const counts = [0, 0, directory.length, directory.length].map(short);
    const end = [long(END), ...counts, long(listing.length), long(position), short(0)];
    await writeAt(zip, Buffer.concat([listing, ...end]), position);
    await zip.sync();
  } finally {
    await zip.close();
  }
}

/** In local time, and within the years that the format has. */
function dosTime(time: Date): Buffer {
  const year = Math.min(Math.max(time.getFullYear() - 1980, 0), 127);
  const date = (year << 9) | ((time.getMonth() + 1) << 5) | time.getDate();
  return long((date << 16) | (time.getHours() << 11) | (time.getMinutes() << 5) | (time.getSeconds() >> 1));
}
