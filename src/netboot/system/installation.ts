// A Linux system as it sees itself: its files across its own mounts, and which programs it has.

import { quote } from '../../base/names.js';
import { FileTree, type Inode } from '../../formats/volumes/file-system.js';
import { reasonOf, UnreadableError } from '../../formats/volumes/region.js';
import { describeVolume, isNamed, type Volume } from '../../formats/volumes/volumes.js';
import { wordsOf } from './menu-entry.js';

const PROGRAM_FOLDERS = ['sbin', 'bin', 'local/sbin', 'local/bin'];
/** A folder named etc may also be a backup. A system has some of these beside it. */
const SYSTEM_MARKS = ['etc/fstab', 'etc/os-release', 'etc/passwd', 'usr', 'sbin', 'proc', 'dev'];

const ELF_MAGIC = '\x7fELF';
/** Where an ELF header has the 16-bit number of its processor. */
const ELF_MACHINE_AT = 18;

export interface Program {
  /** As ELF numbers it. Absent for a script, or a file that cannot be read. */
  readonly processor?: number;
}

export interface FstabEntry {
  /** Its index among the lines of the file. */
  readonly line: number;
  readonly device: string;
  readonly mountPoint: string;
  readonly type: string;
  readonly options: readonly string[];
  /** The volume of this disk that it names. */
  readonly volume: Volume | undefined;
}

/** A path that leads into a mount that cannot be seen from here gives an UnreadableError. */
export class Installation extends FileTree {
  /** The last line for a place covers the others. */
  private readonly mounts: ReadonlyMap<string, FstabEntry>;
  private readonly tops = new Map<string, Inode>();

  /** The system in a volume. Of several subvolumes, it is the one that mounts itself at /, which no snapshot of it does. */
  static async of(volume: Volume, volumes: readonly Volume[]): Promise<Installation | undefined> {
    const usual = await Installation.mounted(volume, volumes, []);
    if (!volume.files?.subvolumes || (await usual?.mountsItself())) return usual;
    let best = usual;
    for (const path of await volume.files.subvolumes()) {
      const system = await unlessDamaged(Installation.mounted(volume, volumes, [`subvol=${path}`]));
      if (await system?.mountsItself()) return system;
      if (system && !best?.looksComplete && system.marks > (best?.marks ?? 0)) best = system;
    }
    return best;
  }

  /** The system that these mount options give. Nothing if it has no /etc. */
  static async mounted(
    volume: Volume,
    volumes: readonly Volume[],
    options: readonly string[],
  ): Promise<Installation | undefined> {
    const files = await volume.files?.mount(options);
    if (!files || (await files.find('etc'))?.type !== 'folder') return undefined;
    const lines = ((await unlessDamaged(files.textOf('etc/fstab'))) ?? '').split('\n');
    files.region.charge(lines.length * volumes.length);
    // A copy of a file system has the same UUID, so its own volume is tried first.
    const fstab = parseFstab(lines, [volume, ...volumes]);
    let marks = 0;
    for (const path of SYSTEM_MARKS) if (await unlessDamaged(files.find(path))) marks++;
    return new Installation(volume, files, options, fstab, marks);
  }

  private constructor(
    readonly volume: Volume,
    { region, top, subvolume }: FileTree,
    /** The mount options with which its root was found. A default subvolume needs none. */
    readonly ownOptions: readonly string[],
    readonly fstab: readonly FstabEntry[],
    /** How many it has of the files that every system has. */
    private readonly marks: number,
  ) {
    super(region, top, subvolume);
    this.mounts = new Map(fstab.map((entry) => [entry.mountPoint, entry]));
  }

  get looksComplete(): boolean {
    return this.marks > 1;
  }

  get mountPoints(): string[] {
    return [...this.mounts.keys()].filter((path) => path.startsWith('/'));
  }

  /** The volume that its fstab mounts there, if that is on this disk. */
  mountedAt(mountPoint: string): Volume | undefined {
    return this.mounts.get(mountPoint)?.volume;
  }

  /** The options with which its fstab mounts something there. */
  optionsAt(mountPoint: string): readonly string[] {
    return this.mounts.get(mountPoint)?.options ?? [];
  }

  hasProgram(name: string): Promise<boolean | undefined> {
    return this.hasAny(pathsOfProgram(name));
  }

  /** Null if there is no such program, and nothing where that cannot be told. */
  async program(name: string): Promise<Program | null | undefined> {
    const file = await this.findAny(pathsOfProgram(name));
    return file && { processor: await unlessDamaged(processorOf(file)) };
  }

  hasModules(release: string): Promise<boolean | undefined> {
    return this.hasAny([`lib/modules/${release}`]);
  }

  protected override async coverAt(path: string): Promise<Inode | undefined> {
    const entry = this.mounts.get(path);
    if (!entry || (!entry.volume && entry.options.includes('noauto'))) return undefined;
    const { volume, options } = entry;
    if (!volume?.files)
      throw new UnreadableError(volume ? describeVolume(volume) : `${quote(path)} is mounted from outside this disk`);
    const top = this.tops.get(path) ?? (await volume.files.mount(options)).top;
    this.tops.set(path, top);
    return top;
  }

  private async mountsItself(): Promise<boolean> {
    const files = this.mounts.has('/') ? this.volume.files : undefined;
    return (await unlessDamaged(files?.mount(this.optionsAt('/'))))?.top.id === this.top.id;
  }

  private async hasAny(paths: readonly string[]): Promise<boolean | undefined> {
    const file = await this.findAny(paths);
    return file === undefined ? undefined : file !== null;
  }

  /** Looks under / and /usr. Returns null only if it is sure, so that no file is wrongly called missing. */
  private async findAny(paths: readonly string[]): Promise<Inode | null | undefined> {
    let isSure = true;
    for (const path of paths.flatMap((path) => [`usr/${path}`, path])) {
      try {
        const file = await this.find(path);
        if (file) return file;
      } catch (error) {
        reasonOf(error);
        isSure = false;
      }
    }
    return isSure ? null : undefined;
  }
}

function parseFstab(lines: readonly string[], volumes: readonly Volume[]): FstabEntry[] {
  return lines.flatMap((fields, line) => {
    // A space in a field is written in octal.
    const [device, place, type = 'auto', options = 'defaults'] = wordsOf(fields).map((word) =>
      word.replace(/\\([0-3][0-7]{2})/g, (_, octal) => String.fromCharCode(Number.parseInt(octal, 8))),
    );
    if (place === undefined || device.startsWith('#')) return [];
    const volume = volumes.find((each) => isNamed(each, device));
    return { line, device, mountPoint: place.replace(/(?<=.)\/$/, ''), type, options: options.split(','), volume };
  });
}

function pathsOfProgram(name: string): string[] {
  return PROGRAM_FOLDERS.map((folder) => `${folder}/${name}`);
}

async function processorOf(file: Inode): Promise<number | undefined> {
  const header = await (await file.contents()).peek(0, ELF_MACHINE_AT + 2);
  return header.toString('latin1').startsWith(ELF_MAGIC) ? header.readUInt16LE(ELF_MACHINE_AT) : undefined;
}

async function unlessDamaged<Value>(reading: Promise<Value> | undefined): Promise<Value | undefined> {
  return reading?.catch((error) => void reasonOf(error));
}
