// Makes a person's home disk at their first sign-in.
import { truncate, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { padToSector } from '../../vdisk/blocks.js';
import { dataOf, extentsOfFile } from '../../vdisk/extent-stream.js';
import { FileSource } from '../../vdisk/sources/file-source.js';
import { PERSONAL_ACCESS } from '../catalog/owners.js';
import { addPersonalDisk, checkSamePerson, freeDiskName, homeDiskOf, type Person } from '../catalog/people.js';
import { type Program, textOf } from '../formats/disk-images/programs.js';
import { withScratchFolder } from '../scratch-folder.js';
import type { Store } from '../store.js';
import { addUser } from '../user-layers.js';

const MKE2FS: Program = { commands: ['mke2fs', '/usr/sbin/mke2fs', '/sbin/mke2fs'], packages: 'e2fsprogs' };
/** Named in full, since a later mke2fs adds features that an older system's e2fsck refuses. */
const FEATURES =
  'none,has_journal,ext_attr,resize_inode,dir_index,filetype,extent,64bit,flex_bg,sparse_super,large_file,huge_file,' +
  'dir_nlink,extra_isize,metadata_csum';

/**
 * Returns the name of the person's home disk. A new one appears with its file system or not at all, so no machine ever
 * has to decide whether a disk may be formatted.
 */
export async function ensureHomeDisk(store: Store, person: Person): Promise<string> {
  const { catalog } = store;
  const existing = await catalog.read(() => homeDiskOf(catalog, person.name));
  if (existing !== undefined) return existing;
  // A disk that merely has the usual name may hold anybody's files, so it is never taken over.
  const name = await catalog.read(() => freeDiskName(catalog, 'home', person.name));
  const sizeBytes = padToSector(person.homeBytes);
  await withScratchFolder(store.folder, async (folder) => {
    const source = await emptyFileSystem(join(folder, 'home.raw'), sizeBytes);
    await addUser(
      store,
      { name, image: null, group: null, parentId: null, sizeBytes, access: PERSONAL_ACCESS },
      {
        contents: dataOf(extentsOfFile(source)),
        alsoPublish() {
          checkSamePerson(catalog, person);
          addPersonalDisk(catalog, { user: name, person: person.name, role: 'home' });
        },
      },
    ).finally(() => source.close());
  });
  return name;
}

async function emptyFileSystem(path: string, sizeBytes: number): Promise<FileSource> {
  await writeFile(path, '', { mode: 0o600 });
  await truncate(path, sizeBytes);
  // With the tables marked as zeroed now, the first machine does not write them out. The journal is zeroes already.
  const layout = '-q -F -t ext4 -b 4096 -I 256 -m 0 -L home -e remount-ro -E lazy_itable_init=0,lazy_journal_init=1';
  await textOf(MKE2FS, [...layout.split(' '), '-O', FEATURES, path], { what: 'Cannot make a home disk' });
  return FileSource.open(path);
}
