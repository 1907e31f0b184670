// Puts together the script that removes a system's obstacles, and what its guest needs to get at the system.
import { readFile } from 'node:fs/promises';
import { posix } from 'node:path';
import { GlassdiskError } from '../../base/errors.js';
import type { BootFiles } from '../boot-files.js';
import type { Script } from '../guests/script-guest.js';
import type { Installation } from '../system/installation.js';
import { KernelModules } from '../system/modules.js';
import { type Remedy, STEPS } from './obstacle.js';
import { hasSystemd } from './services.js';

/** The same from src and from dist. */
const LIBRARY = new URL('../../../assets/prepare.sh', import.meta.url);
/** For the guest's disk and card. */
const DRIVERS = ['virtio_pci', 'virtio_blk', 'virtio_net'];
/** Far above the size of any of those. */
const MAX_MODULE_BYTES = 2 ** 24;
/** As ELF numbers it. */
const X86_64 = 62;

/** Throws a sentence that says why the system cannot be prepared. */
export async function preparationOf(
  system: Installation,
  files: BootFiles,
  remedies: readonly Remedy[],
): Promise<Script> {
  if (((await system.program('env'))?.processor ?? X86_64) !== X86_64)
    throw new GlassdiskError('It is not for x86-64.');
  if (!(await hasSystemd(system))) throw new GlassdiskError('It has no systemd.');
  const lacking = [...new Set(remedies.flatMap((remedy) => remedy.packages ?? []))];
  if (lacking.length > 0 && !(await system.hasProgram('apt-get')) && !(await system.hasProgram('dnf')))
    throw new GlassdiskError(`It has neither apt nor dnf. Install ${lacking.join(' and ')} in it yourself.`);
  const steps = STEPS.filter((step) => remedies.some((remedy) => remedy.steps?.includes(step)));
  const calls = [
    ...(steps.includes('remake_initrd') ? [`set_up_initrd ${files.syntax}`] : []),
    ...(lacking.length > 0 ? [`install_packages ${lacking.join(' ')}`] : []),
    ...steps,
  ];
  return {
    script: `${await readFile(LIBRARY, 'utf8')}\n${calls.join('\n')}\n`,
    more: { ...(await fstabOf(system, remedies)), ...(await driversOf(system, files)) },
  };
}

async function fstabOf(system: Installation, remedies: readonly Remedy[]): Promise<Script['more']> {
  const changes = new Map(remedies.flatMap(({ fstab }) => [...(fstab ?? [])]));
  if (changes.size === 0) return {};
  const lines = ((await system.textOf('/etc/fstab')) ?? '').split('\n');
  return { fstab: lines.map((line, index) => changes.get(index)?.(line) ?? line).join('\n') };
}

/** assets/group-script/early.sh loads them in the order of their names. */
async function driversOf(system: Installation, { release }: BootFiles): Promise<Script['more']> {
  const modules = release === undefined ? undefined : await KernelModules.of(system, release);
  if (modules && !modules.has('virtio_blk'))
    throw new GlassdiskError('Its kernel has no virtio_blk, without which it cannot be changed in QEMU.');
  const drivers: Record<string, Buffer> = {};
  for (const [index, path] of (modules?.pathsFor(DRIVERS) ?? []).entries()) {
    const file = await system.find(path);
    if (file?.type !== 'file' || file.sizeBytes > MAX_MODULE_BYTES) continue;
    const name = `module-${`${index}`.padStart(2, '0')}-${posix.basename(path)}`;
    drivers[name] = await (await file.contents()).read(0, file.sizeBytes);
  }
  return drivers;
}
