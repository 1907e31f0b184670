// What a system would mount, unlock or swap to, and which a diskless machine does not have.
import { quote, someOf } from '../../base/names.js';
import { SWAP } from '../../formats/volumes/signatures.js';
import type { FstabEntry } from '../system/installation.js';
import { wordsOf } from '../system/menu-entry.js';
import type { Check, Obstacle, Remedy } from './obstacle.js';

const DEVICE = /^(?:\/dev\/(?!zram|shm|pts)|(?:PART)?(?:UUID|LABEL)=)/;
/** Such a name depends on how the disk is attached. */
const BY_POSITION = /^\/dev\/(?:[shv]d|xvd|nvme|mmcblk)/;
/** Without one of these there is no system. */
const VITAL = ['/usr', '/var', '/boot'];
const DISCOVERER = 'systemd/system-generators/systemd-gpt-auto-generator';

const isOptional = (options: readonly string[]): boolean => options.some((each) => /^no(auto|fail)$/.test(each));
const placesOf = (entries: readonly FstabEntry[]): string => someOf(entries.map(({ mountPoint }) => quote(mountPoint)));
const commentedOut = (entries: readonly FstabEntry[]): Remedy['fstab'] =>
  new Map(entries.map(({ line }) => [line, (text) => `# Not on a diskless machine: ${text}`]));

export const otherDisks: Check = async ({ system }) => {
  const needed = system.fstab.filter(
    ({ type, mountPoint, options }) => type !== 'swap' && mountPoint !== '/' && !isOptional(options),
  );
  const absent = needed.filter(({ device, volume }) => DEVICE.test(device) && !volume);
  const vital = absent.filter(({ mountPoint }) => VITAL.includes(mountPoint));
  if (vital.length > 0) {
    const cause = `/etc/fstab mounts ${placesOf(vital)} from a volume that is not found on this disk.`;
    return [{ stops: 'boot', cause, cure: 'Move it to this disk. If it is there, name it by its UUID.' }];
  }
  // A folder of such a disk may be bound to another place.
  const lost = needed.filter((entry) =>
    absent.some((each) => each === entry || `${entry.device}/`.startsWith(`${each.mountPoint}/`)),
  );
  if (lost.length === 0) return [];
  const places = placesOf(lost);
  return [
    {
      stops: 'boot',
      cause: `/etc/fstab mounts ${places} from another disk, or an encrypted one.`,
      cure: 'Remove that from the file, or give it the option nofail.',
      remedy: {
        done: `Took ${places} out of /etc/fstab. Machines do not have those files.`,
        fstab: commentedOut(lost),
      },
    },
  ];
};

export const devicesByPosition: Check = async ({ system }) =>
  system.fstab.flatMap(({ line, device, type, mountPoint, volume }): Obstacle[] => {
    const name = volume?.aliases.findLast((alias) => /^(?:PART)?UUID=[\w-]+$/.test(alias));
    if (!name || !BY_POSITION.test(device) || type === 'swap' || mountPoint === '/') return [];
    const place = quote(mountPoint);
    return [
      {
        stops: 'boot',
        cause: `/etc/fstab mounts ${place} from ${quote(device)}, which has another name over the network.`,
        cure: `Write ${name} there.`,
        remedy: {
          done: `Named ${place} by its UUID in /etc/fstab.`,
          fstab: new Map([[line, (text) => text.replace(/\S+/, name)]]),
        },
      },
    ];
  });

export const encryptedVolumes: Check = async ({ system }) => {
  const names = ((await system.textOf('/etc/crypttab')) ?? '').split('\n').flatMap((line) => {
    const [name = '#', , , options = ''] = wordsOf(line);
    return name.startsWith('#') || isOptional(options.split(',')) ? [] : [quote(name)];
  });
  if (names.length === 0) return [];
  return [
    {
      stops: 'boot',
      cause: `/etc/crypttab unlocks ${someOf(names)}, for which each machine would wait.`,
      cure: 'Remove that from the file.',
      remedy: { done: `Took ${someOf(names)} out of /etc/crypttab.`, steps: ['stop_unlocking', 'remake_initrd'] },
    },
  ];
};

export const swap: Check = async ({ system, survey }) => {
  const entries = system.fstab.filter(
    ({ type, device, options }) => type === 'swap' && !device.startsWith('/dev/zram') && !options.includes('noauto'),
  );
  // systemd finds a swap partition of a GPT by itself.
  const isDiscovered =
    survey.volumes.some(({ partition, signature }) => partition?.purpose === 'swap' && signature?.type === SWAP) &&
    (await system.find(`/lib/${DISCOVERER}`)) &&
    (await system.linkAt(`/etc/${DISCOVERER}`)) !== '/dev/null';
  if (entries.length === 0 && !isDiscovered) return [];
  return [
    {
      stops: 'reconnect',
      cause: 'The system swaps to a disk. Over the network that can hang a machine, and it fills the store.',
      cure: 'Remove swap from /etc/fstab, and mask systemd-gpt-auto-generator.',
      remedy: {
        done: 'Turned off swapping to disk, and resuming from it.',
        fstab: commentedOut(entries),
        steps: ['stop_swapping', 'remake_initrd'],
      },
    },
  ];
};
