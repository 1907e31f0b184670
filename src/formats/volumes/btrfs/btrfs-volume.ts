// Opens a Btrfs that lies on one device, and chooses among its subvolumes as Linux's mount options do.
import { quote } from '../../../base/names.js';
import { uint64LE } from '../../fields.js';
import { CUT_SHORT, type FileSystem, FileTree, UNREPLAYED_LOG } from '../file-system.js';
import { damaged, type Region, UnreadableError } from '../region.js';
import { BtrfsInode, entryNamed, subvolumeOf, TOP_FOLDER } from './inode.js';
import { ItemType, Trees } from './trees.js';

/** The subvolume in which all others lie. */
const TOP_LEVEL = 5;
/** The folder, in the tree of roots, whose entry "default" names the default subvolume. */
const ROOTS_FOLDER = 6;
/** Where the name begins in a reference to a subvolume, and in one to an inode. */
const ROOT_REF_NAME_AT = 18;
const INODE_REF_NAME_AT = 10;
const MAX_PATH_LENGTH = 4096;
/** The oldest are listed. A system is older than its snapshots. */
const MAX_SUBVOLUMES = 64;

export async function openBtrfs(region: Region): Promise<FileSystem> {
  const trees = await Trees.read(region);
  const topOf = async (id: number): Promise<BtrfsInode> =>
    BtrfsInode.read(trees, await subvolumeOf(trees, id), TOP_FOLDER);
  const topLevel = new FileTree(region, await topOf(TOP_LEVEL));

  async function idFor(options: readonly string[]): Promise<number> {
    const [, key, value] =
      options
        .map((option) => /^subvol(id)?=(.+)/.exec(option))
        .filter(Boolean)
        .at(-1) ?? [];
    if (key && Number(value) > 0) return Number(value);
    if (key) return TOP_LEVEL;
    if (value === undefined) {
      const entry = await entryNamed(trees, trees.roots, ROOTS_FOLDER, 'default');
      return entry ? uint64LE(entry, 0) : TOP_LEVEL;
    }
    const top = await topLevel.find(value);
    if (top instanceof BtrfsInode && top.number === TOP_FOLDER) return top.subvolume.id;
    throw new UnreadableError(`it has no subvolume ${quote(value)}`);
  }

  return {
    caveats: [...(trees.sizeBytes > region.sizeBytes ? [CUT_SHORT] : []), ...(trees.hasLog ? [UNREPLAYED_LOG] : [])],
    async mount(options = []): Promise<FileTree> {
      const id = await idFor(options);
      return new FileTree(region, await topOf(id), await pathOf(trees, id));
    },
    async subvolumes(): Promise<string[]> {
      const names: string[] = [];
      for await (const { data } of trees.items(trees.roots, TOP_LEVEL, ItemType.rootRef)) {
        if (uint64LE(data, 0) === TOP_FOLDER) names.push(nameAt(data, ROOT_REF_NAME_AT));
        if (names.length === MAX_SUBVOLUMES) break;
      }
      return [...names, '/'];
    },
  };
}

/** Follows the references from a subvolume up to the top level, whose own path is empty. */
async function pathOf(trees: Trees, subvolume: number): Promise<string> {
  let path = '';
  for (let [id, folder] = [subvolume, TOP_FOLDER]; id !== TOP_LEVEL || folder !== TOP_FOLDER; ) {
    const isTop = folder === TOP_FOLDER;
    const ref = await (isTop
      ? trees.item(trees.roots, id, ItemType.rootBackref)
      : trees.item(await subvolumeOf(trees, id), folder, ItemType.inodeRef));
    if (!ref || path.length > MAX_PATH_LENGTH) throw damaged(`the path of subvolume ${subvolume}`);
    path = `/${nameAt(ref.data, isTop ? ROOT_REF_NAME_AT : INODE_REF_NAME_AT)}${path}`;
    [id, folder] = isTop ? [ref.offset, uint64LE(ref.data, 0)] : [id, ref.offset];
  }
  return path;
}

function nameAt(ref: Buffer, at: number): string {
  return ref.toString('utf8', at, at + ref.readUInt16LE(at - 2));
}
