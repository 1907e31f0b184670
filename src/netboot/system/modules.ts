// The modules of one of a system's kernels, as depmod has listed them.
import { posix } from 'node:path';
import type { Installation } from './installation.js';
import { wordsOf } from './menu-entry.js';

/** Far above the list of a kernel with every driver. */
const MAX_LIST_BYTES = 2 ** 23;

/** The name by which Linux knows the module in this file. Nothing for another kind of file. */
export function moduleNameOf(path: string): string | undefined {
  return /^(.+)\.ko(?:\.\w+)?$/.exec(posix.basename(path))?.[1].replaceAll('-', '_');
}

export class KernelModules {
  /** Nothing if the system has no such list. */
  static async of(system: Installation, release: string): Promise<KernelModules | undefined> {
    const folder = `/lib/modules/${release}`;
    const dependencies = await system.textOf(`${folder}/modules.dep`, MAX_LIST_BYTES);
    if (dependencies === undefined) return undefined;
    const files = new Map<string | undefined, string[]>();
    for (const line of dependencies.split('\n')) {
      const paths = wordsOf(line.replace(':', ' '));
      if (paths.length > 0) files.set(moduleNameOf(paths[0]), paths);
    }
    const builtIn = wordsOf((await system.textOf(`${folder}/modules.builtin`)) ?? '').map(moduleNameOf);
    return new KernelModules(folder, files, new Set(builtIn));
  }

  private constructor(
    private readonly folder: string,
    /** Each module's own file, and then those that it needs, of which the last is loaded first. */
    private readonly files: ReadonlyMap<string | undefined, readonly string[]>,
    private readonly builtIn: ReadonlySet<string | undefined>,
  ) {}

  has(name: string): boolean {
    return this.isLoadable(name) || this.builtIn.has(name);
  }

  isLoadable(name: string): boolean {
    return this.files.has(name);
  }

  /** The files to load for these modules, in order. */
  pathsFor(names: readonly string[]): string[] {
    const paths = names.flatMap((name) => this.files.get(name)?.toReversed() ?? []);
    return [...new Set(paths)].map((path) => posix.resolve(this.folder, path));
  }
}
