// A Linux system as its root file system shows it: what it mounts, and which programs it has.

import type { ExtVolume } from '../../formats/volumes/ext/ext-volume.js';
import type { Inode } from '../../formats/volumes/ext/inode.js';
import { reasonOf } from '../../formats/volumes/region.js';
import { isNamed, type Volume } from '../../formats/volumes/volumes.js';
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

export class Installation {
  /** Nothing if the file system has no /etc. */
  static async of(volume: Volume, files: ExtVolume, volumes: readonly Volume[]): Promise<Installation | undefined> {
    if ((await files.find('etc'))?.type !== 'folder') return undefined;
    const mounts = new Map<string, string>();
    for (const line of ((await unlessDamaged(files.textOf('etc/fstab'))) ?? '').split('\n')) {
      const [device, mountPoint] = wordsOf(line);
      if (mountPoint === undefined || device.startsWith('#')) continue;
      mounts.set(mountPoint.replace(/(?<=.)\/$/, ''), device.replaceAll('\\040', ' '));
    }
    let marks = 0;
    for (const path of SYSTEM_MARKS) if (await unlessDamaged(files.find(path))) marks++;
    return new Installation(volume, files, volumes, mounts, marks);
  }

  private constructor(
    readonly volume: Volume,
    private readonly files: ExtVolume,
    private readonly volumes: readonly Volume[],
    private readonly mounts: ReadonlyMap<string, string>,
    /** How many it has of the files that every system has. */
    private readonly marks: number,
  ) {}

  get looksComplete(): boolean {
    return this.marks > 1;
  }

  get mountPoints(): string[] {
    return [...this.mounts.keys()].filter((path) => path.startsWith('/'));
  }

  /** The volume that its fstab mounts there, if that is on this disk. */
  mountedAt(mountPoint: string): Volume | undefined {
    const device = this.mounts.get(mountPoint);
    if (device === undefined) return undefined;
    // A copy of a file system has the same UUID, so its own volume is tried first.
    return [this.volume, ...this.volumes].find((volume) => isNamed(volume, device));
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

  private async hasAny(paths: readonly string[]): Promise<boolean | undefined> {
    const file = await this.findAny(paths);
    return file === undefined ? undefined : file !== null;
  }

  /** Looks under / and /usr. Returns null only if it is sure, so that no file is wrongly called missing. */
  private async findAny(paths: readonly string[]): Promise<Inode | null | undefined> {
    const usr = this.mountedAt('/usr')?.files;
    let isSure = usr !== undefined || !this.mounts.has('/usr');
    for (const path of paths) {
      try {
        const file =
          (await this.files.find(`usr/${path}`)) ?? (await this.files.find(path)) ?? (await usr?.find(path, '/usr'));
        if (file) return file;
      } catch (error) {
        reasonOf(error);
        isSure = false;
      }
    }
    return isSure ? null : undefined;
  }
}

function pathsOfProgram(name: string): string[] {
  return PROGRAM_FOLDERS.map((folder) => `${folder}/${name}`);
}

async function processorOf(file: Inode): Promise<number | undefined> {
  const header = await (await file.contents()).peek(0, ELF_MACHINE_AT + 2);
  return header.toString('latin1').startsWith(ELF_MAGIC) ? header.readUInt16LE(ELF_MACHINE_AT) : undefined;
}

async function unlessDamaged<Value>(reading: Promise<Value>): Promise<Value | undefined> {
  return reading.catch((error) => void reasonOf(error));
}
