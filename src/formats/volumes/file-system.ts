// What the readers of all file systems offer, and how a path is followed in any of them. They trust none of the bytes,
// and throw an UnreadableError rather than call a file missing when they cannot tell.
import { damaged, type Region, UnreadableError } from './region.js';

/** Linux follows no more symbolic links in one path. */
const MAX_LINKS = 40;
/** Linux's PATH_MAX. */
const MAX_LINK_BYTES = 4096;
/** Far above any fstab or boot menu. */
const MAX_TEXT_BYTES = 2 ** 20;
const TYPES: Readonly<Record<number, Inode['type']>> = { 4: 'folder', 8: 'file', 10: 'link' };

export const CUT_SHORT = 'is cut short, so Linux will not mount it';
export const UNREPLAYED_LOG = 'needs recovery, and changes that are only in its log are not seen';

export interface FileSystem {
  /** What an administrator should know, each as the rest of a sentence that begins "The file system". */
  readonly caveats: readonly string[];
  /** What Linux would show with these mount options. */
  mount(options?: readonly string[]): Promise<FileTree>;
  /** The paths of the subvolumes in which a distribution might have put its system. */
  subvolumes?(): Promise<string[]>;
}

export interface Inode {
  /** The same for all names of one file, and for no other file in its file system. */
  readonly id: number | string;
  readonly type: 'folder' | 'file' | 'link' | undefined;
  readonly sizeBytes: number;
  readonly modified: Date;
  readonly ignoresCase?: boolean;
  contents(): Promise<Region>;
  /** Of a folder. They may include "." and "..". */
  entries(): AsyncIterable<Entry>;
  /** For a folder that can find a name without reading all the others. */
  child?(name: string): Promise<Inode | undefined>;
}

export interface Entry {
  /** As it is stored, which need be neither UTF-8 nor legal. */
  readonly name: Buffer;
  /** Throws if the inode is damaged. */
  open(): Promise<Inode>;
}

export function typeOfMode(mode: number): Inode['type'] {
  return TYPES[mode >> 12];
}

export function targetOf(link: Inode): Promise<string> {
  return textIn(link, MAX_LINK_BYTES);
}

/** The blocks of a folder, which may have holes, though never at its start. */
export async function* blocksOf(folder: Inode, blockBytes: number): AsyncIterable<Buffer> {
  const contents = await folder.contents();
  if (typeof contents.ranges[0]?.source !== 'number') throw damaged(`the folder at inode ${folder.id}`);
  for (let at = 0; at < contents.sizeBytes; at += blockBytes) {
    const isHole = contents.locate(at, blockBytes)[0].source === null;
    if (!isHole) yield await contents.read(at, blockBytes);
  }
}

/** The files under one top folder, by their paths from it. */
export class FileTree {
  private readonly listings = new Map<Inode, Map<string, Entry>>();
  private readonly children = new Map<Inode, Map<string, Inode | undefined>>();

  constructor(
    readonly region: Region,
    readonly top: Inode,
    /** The path of `top` in a file system that has subvolumes. */
    readonly subvolume?: string,
  ) {
    if (top.type !== 'folder') throw damaged(`the top folder at inode ${top.id}`);
  }

  /** Follows symbolic links. `mountPoint` is where a system mounts the top, which is how absolute links spell it. */
  find(path: string, mountPoint = ''): Promise<Inode | undefined> {
    return this.walk(path, mountPoint, true);
  }

  /** The target, if the path's last name is a symbolic link. */
  async linkAt(path: string): Promise<string | undefined> {
    const inode = await this.walk(path, '', false);
    return inode?.type === 'link' ? targetOf(inode) : undefined;
  }

  /** Without "." and "..". Empty for what is no folder. */
  async namesIn(path: string): Promise<string[]> {
    const folder = await this.find(path);
    return folder?.type === 'folder' ? [...(await this.listingOf(folder)).keys()] : [];
  }

  /** The text of a small file, or nothing if there is no such file. */
  async textOf(path: string, maxBytes: number = MAX_TEXT_BYTES): Promise<string | undefined> {
    const file = await this.find(path);
    if (file?.type !== 'file') return undefined;
    const text = await textIn(file, maxBytes);
    // What is parsed from a text takes more memory than the text.
    this.region.charge(text.length / 64);
    return text;
  }

  /** The top of another file system that covers this absolute path. */
  protected async coverAt(_path: string): Promise<Inode | undefined> {
    return undefined;
  }

  private async walk(path: string, mountPoint: string, followsLast: boolean): Promise<Inode | undefined> {
    const walked = [{ inode: this.top, path: '' }];
    const rest = path.split('/').reverse();
    this.region.charge(rest.length);
    let links = 0;
    for (let name = rest.pop(); name !== undefined; name = rest.pop()) {
      if (name === '..' && walked.length > 1) walked.pop();
      if (['', '.', '..'].includes(name)) continue;
      const folder = walked[walked.length - 1];
      const path = `${folder.path}/${name}`;
      if (path.length > MAX_LINK_BYTES) throw new UnreadableError('a path in it is too long');
      const inode = (await this.coverAt(path)) ?? (await this.childOf(folder.inode, name));
      if (!inode) return undefined;
      if (inode.type !== 'link' || (rest.length === 0 && !followsLast)) {
        walked.push({ inode, path });
        continue;
      }
      if (++links > MAX_LINKS) throw new UnreadableError('its symbolic links form a loop');
      const target = await targetOf(inode);
      if (target.startsWith('/')) walked.length = 1;
      const names = (target.startsWith(`${mountPoint}/`) ? target.slice(mountPoint.length) : target).split('/');
      this.region.charge(names.length);
      rest.push(...names.reverse());
    }
    return walked[walked.length - 1].inode;
  }

  private async childOf(folder: Inode, name: string): Promise<Inode | undefined> {
    if (folder.type !== 'folder') return undefined;
    const known = this.children.get(folder) ?? new Map<string, Inode | undefined>();
    this.children.set(folder, known);
    if (!known.has(name)) {
      const child = folder.child ? folder.child(name) : (await this.listingOf(folder)).get(keyIn(folder, name))?.open();
      known.set(name, await child);
    }
    return known.get(name);
  }

  private async listingOf(folder: Inode): Promise<Map<string, Entry>> {
    const known = this.listings.get(folder);
    if (known) return known;
    const listing = new Map<string, Entry>();
    for await (const entry of folder.entries()) listing.set(keyIn(folder, `${entry.name}`), entry);
    for (const name of ['.', '..']) listing.delete(name);
    this.listings.set(folder, listing);
    return listing;
  }
}

function keyIn(folder: Inode, name: string): string {
  return folder.ignoresCase ? name.toLowerCase() : name;
}

async function textIn(inode: Inode, maxBytes: number): Promise<string> {
  if (inode.sizeBytes > maxBytes) throw new UnreadableError(`inode ${inode.id} is too large for what it should be`);
  // Unlike toString, this drops the byte-order mark that an editor on Windows may have added.
  return new TextDecoder().decode(await (await inode.contents()).read(0, inode.sizeBytes));
}
