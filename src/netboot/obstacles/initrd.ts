// Whether a kernel and its initrd can reach a disk on the network.
import { posix } from 'node:path';
import type { BootFiles } from '../boot-files.js';
import type { Installation } from '../system/installation.js';
import { KernelModules, moduleNameOf } from '../system/modules.js';
import type { Obstacle } from './obstacle.js';

/** Most PCs and virtual machines have one of these. An initrd that lacks any was fitted to one machine. */
const USUAL_CARDS = ['e1000e', 'r8169', 'virtio_net'];
/** The part of each of dracut's network modules that connects the root. Before dracut 103, systemd-networkd's had none. */
const CONNECTS_ROOT = /^(?:\d+-(?:nm|networkd|cm)-run\.sh|ifup)$/;

/** `paths` are those in the initrd, if it can be unpacked. */
export async function initrdObstacles(
  { syntax, release, lacksNbdClient }: BootFiles,
  paths: readonly string[] | undefined,
  system: Installation | undefined,
): Promise<Obstacle[]> {
  const modules = system && release !== undefined ? await KernelModules.of(system, release) : undefined;
  if (modules && !modules.has('nbd')) {
    const cure = "Install a kernel that has the module nbd, such as the distribution's usual one.";
    return [{ stops: 'boot', cause: 'The kernel has no NBD driver.', cure }];
  }
  const names = paths?.map((path) => posix.basename(path));
  const packed = new Set(names?.map(moduleNameOf));
  const isMissing = (module: string): boolean => !!names && !!modules?.isLoadable(module) && !packed.has(module);
  const cards = USUAL_CARDS.filter(isMissing);
  const lacksNetwork = syntax === 'dracut' && names && !names.some((name) => CONNECTS_ROOT.test(name));
  const lacksClient = (names && !names.includes('nbd-client')) || isMissing('nbd');
  const settings =
    syntax === 'dracut'
      ? 'dracut-network, hostonly="no" and the module nbd'
      : 'MODULES=most in /etc/initramfs-tools/conf.d';
  const causes = [
    (lacksNbdClient || lacksClient) && `The ${lacksNbdClient ? 'image' : 'initrd'} has no nbd-client.`,
    cards.length > 0 && `The initrd is host-only: it lacks the network drivers ${cards.join(', ')}.`,
    lacksNetwork && "The initrd has none of dracut's network modules that can connect an NBD root.",
  ];
  const cause = causes.filter(Boolean).join(' ');
  if (!cause) return [];
  const dracutModules = (await system?.namesIn('/usr/lib/dracut/modules.d')) ?? [];
  const lacksModules = syntax === 'dracut' && !dracutModules.some((name) => /^\d+nbd$/.test(name));
  const remedy = {
    done: 'Made an initrd for any machine, with the NBD client. Later kernels get such an initrd too.',
    packages: [...(lacksNbdClient ? ['nbd-client'] : []), ...(lacksModules ? ['dracut-network'] : [])],
    steps: ['remake_initrd'],
  } as const;
  return [{ stops: 'boot', cause, cure: `Install nbd-client, and make the initrd again with ${settings}.`, remedy }];
}
