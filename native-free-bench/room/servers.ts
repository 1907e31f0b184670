// Sets up glassdisk and its peers for a room, on one image.
import { execFileSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { glassdisk, installed, nbdkit, qemuNbd, type Served, serveStore } from '../processes.js';
import type { Disks } from './machine.js';

export interface Room {
  readonly folder: string;
  readonly image: string;
  readonly diskBytes: number;
  readonly cacheBytes: number;
  readonly machines: number;
}

export interface RoomServer {
  readonly processes: readonly Served[];
  /** Each call is a new boot of that machine. */
  disksOf(machine: number): Disks;
}

export interface RoomContender {
  readonly name: string;
  /** Starts a server that has seen nothing yet. */
  start(room: Room): Promise<RoomServer>;
}

/** The first call makes the store. Later ones make it forget what it has learned. */
function unlearnedStore({ folder, image, diskBytes, machines }: Room): string {
  const store = join(folder, `store-for-${machines}`);
  if (!existsSync(store)) {
    const names = (prefix: string): string[] => Array.from({ length: machines }, (_, index) => prefix + index);
    glassdisk(store, 'image', 'import', 'system', image);
    glassdisk(store, 'disk', 'create', ...names('pc'), '--image', 'system', '--volatile');
    glassdisk(store, 'disk', 'create', ...names('home'), '--blank', `${diskBytes}`, '--volatile');
    glassdisk(store, 'disk', 'create', ...names('kept'), '--blank', `${diskBytes}`);
  }
  rmSync(join(store, 'model'), { force: true });
  return store;
}

function glassdiskWith(name: string, home: 'home' | 'kept', policy: string): RoomContender {
  return {
    name,
    async start(room) {
      const flags = ['--cache', `${room.cacheBytes}`, '--policy', policy];
      const served = await serveStore(unlearnedStore(room), undefined, ...flags);
      return {
        processes: [served],
        disksOf: (machine) => ({
          system: `${served.uri}pc${machine}/${randomUUID()}`,
          home: `${served.uri}${home}${machine}/${randomUUID()}`,
        }),
      };
    },
  };
}

/** It ignores flushes, and all machines write to one overlay, so no real room could use it like this. */
const NBDKIT: RoomContender = {
  name: 'nbdkit',
  async start({ image }) {
    const served = await nbdkit('--filter=cow', 'file', image);
    return { processes: [served], disksOf: () => ({ system: served.uri, home: served.uri }) };
  },
};

/** Each disk has a process and a qcow2 file, which is not emptied between boots. */
const QEMU_NBD: RoomContender = {
  name: 'qemu-nbd',
  async start({ folder, image, diskBytes, machines }) {
    const processes: Served[] = [];
    for (let disk = 0; disk < 2 * machines; disk++) {
      const path = join(folder, `${disk}.qcow2`);
      const backing = disk % 2 === 0 ? ['-b', image, '-F', 'raw'] : [];
      execFileSync('qemu-img', ['create', '-f', 'qcow2', ...backing, path, `${diskBytes}`]);
      processes.push(await qemuNbd(path));
    }
    return {
      processes,
      disksOf: (machine) => ({ system: processes[2 * machine].uri, home: processes[2 * machine + 1].uri }),
    };
  },
};

export const ROOM_CONTENDERS: readonly RoomContender[] = [
  NBDKIT,
  glassdiskWith('glassdisk', 'home', 'cpcs+'),
  glassdiskWith('kept-homes', 'kept', 'cpcs+'),
  glassdiskWith('lru', 'home', 'lru'),
  QEMU_NBD,
];

/** A peer that is not installed is named and left out. */
export function isAvailable(contender: RoomContender): boolean {
  if ((contender !== NBDKIT && contender !== QEMU_NBD) || installed(contender.name)) return true;
  console.log(`${contender.name} is not installed, so it is left out.`);
  return false;
}
