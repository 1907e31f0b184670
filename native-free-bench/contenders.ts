// Sets up glassdisk and its peers with the same bytes, in the same three layers where a peer can have them.
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { closeSync, copyFileSync, fsyncSync, openSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { NbdClient } from '../src/nbd/client/client.js';
import { glassdisk, installed, nbdkit, qemuNbd, type Served, serveStore } from './processes.js';

export const MiB = 2 ** 20;
export const DISK_BYTES = 256 * MiB;
export const CACHE_BYTES = 256 * MiB;

export interface Contender extends Served {
  readonly name: string;
}

/** One patch in each MiB, at a varying offset, so that every large read crosses all three layers. */
function* changes(patchBytes: number, step: number): Generator<[number, Buffer]> {
  for (let index = 0; index < DISK_BYTES / MiB; index++) {
    yield [index * MiB + ((index * step * 65_536) % (MiB - patchBytes)), randomBytes(patchBytes)];
  }
}

function writePatches(path: string, flags: string, patches: Iterable<[number, Buffer]>): void {
  const fd = openSync(path, flags);
  for (const [offset, bytes] of patches) writeSync(fd, bytes, 0, bytes.length, offset);
  fsyncSync(fd);
  closeSync(fd);
}

/** Makes a store with an image, a group and a user. Returns the raw files of the first two. */
export function stockLayers(folder: string, store: string): { system: string; group: string } {
  const [system, group] = ['system.raw', 'group.raw'].map((name) => join(folder, name));
  writePatches(system, 'w', [[0, randomBytes(DISK_BYTES)]]);
  copyFileSync(system, group);
  writePatches(group, 'r+', changes(192 * 1024, 5));
  glassdisk(store, 'image', 'import', 'system', system);
  glassdisk(store, 'group', 'create', 'group', '--image', 'system', '--from', group);
  glassdisk(store, 'user', 'create', 'user', '--group', 'group');
  return { system, group };
}

/** glassdisk comes first. A peer that is not installed is named and left out. */
export async function startContenders(folder: string, store: string): Promise<Contender[]> {
  const { system, group } = stockLayers(folder, store);
  const [flat, groupQcow, userQcow] = ['flat.raw', 'group.qcow2', 'user.qcow2'].map((name) => join(folder, name));
  const contenders: Contender[] = [];
  const add = async (name: string, starting: Promise<Served>): Promise<void> => {
    contenders.push({ name, ...(await starting) });
  };

  await add('glassdisk', serveStore(store, 'user', '--cache', `${CACHE_BYTES}`));

  if (installed('nbdkit')) {
    copyFileSync(group, flat);
    await add('nbdkit file', nbdkit('file', flat));
    // This filter ignores flushes, so it is no yardstick for flushed writes.
    await add('nbdkit cow', nbdkit('--filter=cow', 'file', group));
  } else {
    console.log('nbdkit is not installed, so it is left out.');
  }

  if (installed('qemu-nbd')) {
    const qemuImg = (...args: string[]): unknown => execFileSync('qemu-img', args);
    qemuImg('create', '-f', 'qcow2', '-b', group, '-F', 'raw', groupQcow);
    qemuImg('rebase', '-b', system, '-F', 'raw', groupQcow);
    qemuImg('create', '-f', 'qcow2', '-b', groupQcow, '-F', 'qcow2', userQcow);
    await add('qemu-nbd', qemuNbd(userQcow));
  } else {
    console.log('qemu-nbd is not installed, so it is left out.');
  }

  await warmWithUserChanges(contenders);
  return contenders;
}

/** Writes the same third layer to each server over NBD, and reads the whole disk once. */
export async function warmWithUserChanges(servers: readonly Served[]): Promise<void> {
  const userChanges = [...changes(64 * 1024, 7)];
  for (const { uri } of servers) {
    const client = await NbdClient.connect(uri);
    for (const [offset, bytes] of userChanges) await client.write(offset, bytes);
    await client.flush();
    for (let offset = 0; offset < DISK_BYTES; offset += MiB) await client.read(offset, MiB);
    await client.close();
  }
}
