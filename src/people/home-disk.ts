// Makes a person's home disk at their first sign-in, and formats it again after a reset.
import { truncate, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { withScratchFolder } from '../base/scratch-folder.js';
import { type Program, textOf } from '../formats/disk-images/programs.js';
import type { UserRecord } from '../store/catalog/catalog.js';
import { PERSONAL_ACCESS } from '../store/catalog/owners.js';
import { addPersonalDisk, checkSamePerson, freeDiskName, homeDiskOf, type Person } from '../store/catalog/people.js';
import { withDiskOffline } from '../store/holds.js';
import type { Store } from '../store/store.js';
import { addUsers, emptyLayerFor, hasLastingData, replaceDisk } from '../store/user-layers.js';
import { padToSector } from '../vdisk/blocks.js';
import { dataOf, type ExtentStream, extentsOfFile, writeExtents } from '../vdisk/extent-stream.js';
import { FileSource } from '../vdisk/sources/file-source.js';

const MKE2FS: Program = { commands: ['mke2fs', '/usr/sbin/mke2fs', '/sbin/mke2fs'], packages: 'e2fsprogs' };
/** With the tables marked as zeroed now, the first machine does not write them out. The journal is zeroes already. */
const LAYOUT = '-q -F -t ext4 -b 4096 -I 256 -m 0 -L home -e remount-ro -E lazy_itable_init=0,lazy_journal_init=1';
/** Named in full, since a later mke2fs adds features that an older system's e2fsck refuses. */
const FEATURES =
  'none,has_journal,ext_attr,resize_inode,dir_index,filetype,extent,64bit,flex_bg,sparse_super,large_file,huge_file,' +
  'dir_nlink,extra_isize,metadata_csum';

/** Where the catalog keeps one kind of home. */
interface HomePlace {
  /** What a new disk's name begins with. */
  readonly prefix: string;
  find(): string | undefined;
  /** Runs in the transaction that adds the user. */
  add(user: string): void;
}

const ownHome = ({ catalog }: Store, person: Person): HomePlace => ({
  prefix: 'home',
  find: () => homeDiskOf(catalog, person.name),
  add: (user) => addPersonalDisk(catalog, { user, person: checkSamePerson(catalog, person).name, role: 'home' }),
});

/**
 * Returns the name of the person's home disk. It gets its file system whole or not at all, so no machine ever has to
 * decide whether a disk may be formatted.
 */
export async function ensureHomeDisk(store: Store, person: Person, place = ownHome(store, person)): Promise<string> {
  const existing = await store.catalog.read(place.find);
  if (existing === undefined) return addHomeDisk(store, person, place);
  await formatIfReset(store, existing);
  return existing;
}

async function addHomeDisk(store: Store, person: Person, { prefix, add }: HomePlace): Promise<string> {
  const { catalog } = store;
  // A disk that merely has the usual name may hold anybody's files, so it is never taken over.
  const name = await catalog.read(() => freeDiskName(catalog, prefix, person.name));
  const sizeBytes = padToSector(person.homeBytes);
  const user = { name, image: null, group: null, parentId: null, sizeBytes, access: PERSONAL_ACCESS };
  const alsoPublish = (): void => add(name);
  await withEmptyFileSystem(store, sizeBytes, (contents) => addUsers(store, [user], { contents, alsoPublish }));
  return name;
}

/** A reset leaves a disk on which nothing has ever been written. */
async function formatIfReset(store: Store, name: string): Promise<void> {
  const { catalog } = store;
  const ifUnwritten = async (then: (user: UserRecord) => Promise<void>): Promise<void> => {
    const user = await catalog.read(() => catalog.user(name));
    if (!(await hasLastingData(store, user))) await then(user);
  };
  const format = async (user: UserRecord): Promise<void> => {
    const layer = await catalog.read(() => emptyLayerFor(store, user, null));
    await withEmptyFileSystem(store, layer.sizeBytes, (contents) =>
      store.addLayer(
        layer,
        (layerId) => replaceDisk(store, user, layerId, {}),
        (writer) => writeExtents(writer, contents),
      ),
    );
  };
  // Only a disk that is closed shows all that was written to it.
  await ifUnwritten(() => withDiskOffline(store, name, { purpose: 'formatted' }, () => ifUnwritten(format)));
}

function withEmptyFileSystem(
  store: Store,
  sizeBytes: number,
  use: (contents: ExtentStream) => Promise<void>,
): Promise<void> {
  return withScratchFolder(store.folder, async (folder) => {
    const path = join(folder, 'home.raw');
    await writeFile(path, '', { mode: 0o600 });
    await truncate(path, sizeBytes);
    await textOf(MKE2FS, [...LAYOUT.split(' '), '-O', FEATURES, path], { what: 'Cannot make a home disk' });
    const source = await FileSource.open(path);
    await use(dataOf(extentsOfFile(source))).finally(() => source.close());
  });
}
