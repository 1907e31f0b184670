// Lists the kernels of one /boot with their initrds, and chooses among them as its boot loader would.
import { posix } from 'node:path';
import { quote } from '../../base/names.js';
import type { FileTree, Inode } from '../../formats/volumes/file-system.js';
import { type Region, reasonOf, UnreadableError } from '../../formats/volumes/region.js';
import type { Volume } from '../../formats/volumes/volumes.js';
import { menuIn } from './boot-menu.js';
import type { Menu, MenuEntry } from './menu-entry.js';
import { compareVersions, orderFor, parseRelease, ranked } from './releases.js';
import type { VersionOrder } from './version-order.js';

const PREFIX = 'vmlinuz-';
/** The names of Debian, Fedora, SUSE and Alpine, and two that people give to an initrd of their own. */
const INITRD_NAMES = ['initrd.img-*', 'initramfs-*.img', 'initrd-*', 'initramfs-*', 'initrd-*.img', 'initrd-*.gz'];
/** The initrds that go with a kernel that is called just vmlinuz. */
const PLAIN_INITRD_NAMES = ['initrd.img', 'initrd', 'initramfs.img'];
/** Signatures and unfinished copies, which lie beside kernels under names like theirs. */
const NO_KERNEL = /\.(?:sig|signed|hmac|dpkg-tmp|dpkg-new)$/;
/** No boot loader takes a larger file. */
const MAX_FILE_BYTES = 2 ** 31;
/** Far more than any /boot has room for. */
const MAX_KERNELS = 1024;
/** An entry has an initrd, and perhaps microcode and an overlay or two. */
const MAX_INITRDS = 16;
/** Linux looks for the next archive of an initrd at a multiple of this. */
const INITRD_ALIGNMENT = 4;

export interface Kernel {
  readonly name: string;
  readonly release: string;
  /** Paths in the file system. */
  readonly path: string;
  readonly initrds: readonly string[];
  /** Its command line in the image's own menu. */
  readonly options: readonly string[];
  /** Whether the image's boot menu lists it. */
  readonly isListed: boolean;
}

export interface KernelChoice {
  readonly kernel: Kernel;
  readonly chosenBy: 'setting' | 'menu' | 'version';
  readonly warnings: readonly string[];
}

export class BootFolder {
  /** Those that have an initrd, best first. */
  kernels: Kernel[] = [];
  /** Those that have none, or are empty, as after an upgrade that filled the disk. */
  incomplete: Kernel[] = [];
  menu: Menu | undefined;
  private menuDefault: Kernel | undefined;
  private order: VersionOrder = orderFor([], false);
  private readonly warnings: string[] = [];

  /** `path` is empty where the file system is mounted at /boot. */
  static async read(volume: Volume, files: FileTree, path: string, usesRpm: boolean): Promise<BootFolder> {
    const folder = new BootFolder(volume, files, path);
    await folder.list(usesRpm);
    return folder;
  }

  private constructor(
    readonly volume: Volume,
    private readonly files: FileTree,
    readonly path: string,
  ) {}

  /** `wanted` is a release, a kernel's file name, or a flavour. The folder must have a kernel. */
  choose(wanted: string | undefined): KernelChoice {
    const named = wanted === undefined ? undefined : kernelNamed(this.kernels, wanted);
    if (named) return { kernel: named, chosenBy: 'setting', warnings: [] };
    const kernel = this.menuDefault ?? this.kernels[0];
    const warnings = [...this.warnings];
    const isNewer = ({ release }: Kernel): boolean => {
      const parsed = parseRelease(release);
      return !parsed.isSpare && compareVersions(parsed, parseRelease(kernel.release), this.order) > 0;
    };
    const unlisted = this.kernels.find((other) => !other.isListed && isNewer(other));
    const incomplete = this.incomplete.find(isNewer);
    if (wanted !== undefined)
      warnings.push(`${quote(wanted)} was chosen with --release and is not in this version, so another kernel boots.`);
    if (unlisted)
      warnings.push(`${quote(unlisted.name)} is newer, but not in the image's boot menu. Choose it with --release.`);
    if (incomplete) warnings.push(`${quote(incomplete.name)} is newer, but it or its initrd is missing or empty.`);
    return { kernel, chosenBy: this.menuDefault ? 'menu' : 'version', warnings };
  }

  async contentsOf({ name, path, initrds }: Kernel): Promise<{ kernel: Region; initrd: Region }> {
    try {
      return { kernel: await this.joined([path]), initrd: await this.joined(initrds) };
    } catch (error) {
      throw new UnreadableError(`${quote(name)} or its initrd cannot be read, as ${reasonOf(error)}`);
    }
  }

  private async list(usesRpm: boolean): Promise<void> {
    const names = (await this.files.namesIn(this.path)).filter(
      (name) => name.startsWith(PREFIX) && !NO_KERNEL.test(name),
    );
    if (names.length > MAX_KERNELS) throw new UnreadableError(`it has over ${MAX_KERNELS} kernels`);
    const all = new Map<string, Kernel>();
    for (const name of names) all.set(name, await this.kernelAt(`${this.path}/${name}`));
    // Ubuntu and SUSE link this name to the kernel that was installed last. Debian has the link at the top.
    const plain = await this.firstPresent([`${this.path}/vmlinuz`]);
    const linked = await this.nameOf(plain ?? 'vmlinuz', names);
    if (plain && linked === 'vmlinuz') all.set(linked, await this.kernelAt(plain));
    const defaultPath = await this.addMenu(all, names);

    const releases = [...all.values()].map(({ release }) => release);
    this.order = orderFor(releases, usesRpm);
    const favourite = linked?.startsWith(PREFIX) ? parseRelease(linked.slice(PREFIX.length)).flavour : undefined;
    for (const kernel of ranked([...all.values()], this.order, favourite)) {
      const isComplete = kernel.initrds.length > 0 && (await this.isPresent(kernel.path));
      (isComplete ? this.kernels : this.incomplete).push(kernel);
    }
    this.menuDefault = this.kernels.find(({ path }) => path === defaultPath);
    if (this.menu?.defaultEntry && !this.menuDefault)
      this.warnings.push("the default of the image's boot menu is no kernel with an initrd in its /boot.");
  }

  /** Adds what the menu says about each kernel, and returns the path of its default. */
  private async addMenu(all: Map<string, Kernel>, names: readonly string[]): Promise<string | undefined> {
    try {
      this.menu = await menuIn(this.files, this.path);
    } catch (error) {
      this.warnings.push(`the image's boot menu cannot be read, as ${reasonOf(error)}.`);
    }
    let defaultPath: string | undefined;
    // A kernel may have several entries, such as one for recovery. The default counts, and else the first.
    for (const entry of [this.menu?.defaultEntry, ...(this.menu?.entries.slice(0, MAX_KERNELS) ?? [])]) {
      const path = entry?.kernel && (await this.menuPath(entry.kernel));
      if (!entry || !path) continue;
      const name = (await this.nameOf(path, names)) ?? path;
      const kernel = all.get(name) ?? (await this.kernelAt(path));
      if (!kernel.isListed) all.set(name, await this.listed(kernel, entry));
      if (entry === this.menu?.defaultEntry) defaultPath = kernel.path;
    }
    return defaultPath;
  }

  private async listed(kernel: Kernel, { initrds, options }: MenuEntry): Promise<Kernel> {
    const paths: string[] = [];
    for (const initrd of initrds.slice(0, MAX_INITRDS)) paths.push((await this.menuPath(initrd)) ?? '');
    const isWhole = paths.length > 0 && !paths.includes('');
    return { ...kernel, initrds: isWhole ? paths : kernel.initrds, options, isListed: true };
  }

  /** A menu that was made in a chroot may be wrong about whether /boot is a file system of its own. */
  private async menuPath(text: string): Promise<string | undefined> {
    const whole = text.replace(/^\([^)]*\)/, '');
    // GRUB's paths begin above all subvolumes, except in SUSE.
    const { subvolume = '' } = this.files;
    const path = whole.startsWith(`${subvolume}/`) ? whole.slice(subvolume.length) : whole;
    return this.firstPresent([path, `${this.path}/${path.replace(/^\/boot\//, '')}`]);
  }

  /** What this folder calls the file at a path, which may be a link. A name among `names` is preferred. */
  private async nameOf(path: string, names: readonly string[]): Promise<string | undefined> {
    const own = posix.basename(path);
    if (names.includes(own)) return own;
    const id = await this.idOf(path);
    if (id === undefined) return undefined;
    for (const name of [...names, own]) if ((await this.idOf(`${this.path}/${name}`)) === id) return name;
    return undefined;
  }

  private async kernelAt(path: string): Promise<Kernel> {
    const name = posix.basename(path);
    const release = name.startsWith(PREFIX) ? name.slice(PREFIX.length) : name;
    const initrdNames =
      name === release ? PLAIN_INITRD_NAMES : INITRD_NAMES.map((each) => each.split('*').join(release));
    const initrd = await this.firstPresent(initrdNames.map((each) => `${posix.dirname(path)}/${each}`));
    return { name, release, path, initrds: initrd ? [initrd] : [], options: [], isListed: false };
  }

  private async firstPresent(paths: readonly string[]): Promise<string | undefined> {
    for (const path of paths) if (await this.isPresent(path)) return path;
    return undefined;
  }

  /** A damaged file counts as present, so that it is reported if it is chosen, and no other silently takes its place. */
  private async isPresent(path: string): Promise<boolean> {
    const file = await this.fileAt(path).catch(reasonOf);
    return typeof file === 'string' || (file !== undefined && file.sizeBytes > 0);
  }

  private async idOf(path: string): Promise<Inode['id'] | undefined> {
    const file = await this.fileAt(path).catch(reasonOf);
    return typeof file === 'string' ? undefined : file?.id;
  }

  private async fileAt(path: string): Promise<Inode | undefined> {
    const inode = await this.files.find(path, this.path === '' ? '/boot' : '');
    return inode?.type === 'file' ? inode : undefined;
  }

  private async joined(paths: readonly string[]): Promise<Region> {
    const parts: Region[] = [];
    for (const path of paths) {
      const file = await this.fileAt(path);
      if (!file || file.sizeBytes > MAX_FILE_BYTES) throw new UnreadableError('its size is impossible');
      parts.push(await file.contents());
    }
    return parts.reduce((whole, { ranges }) => {
      const gap = (INITRD_ALIGNMENT - (whole.sizeBytes % INITRD_ALIGNMENT)) % INITRD_ALIGNMENT;
      return whole.of([...whole.ranges, { source: null, length: gap }, ...ranges]);
    });
  }
}

/** The first kernel with this release or file name, or else of this flavour. */
export function kernelNamed<Item extends Pick<Kernel, 'name' | 'release'>>(
  kernels: readonly Item[],
  wanted: string,
): Item | undefined {
  return (
    kernels.find(({ name, release }) => wanted === name || wanted === release) ??
    kernels.find(({ release }) => wanted === parseRelease(release).flavour)
  );
}
