// The speed of a disk with many snapshots, beside one with a single one and one with none, on the same server.

import { join } from 'node:path';
import { printColumns } from '../../src/cli/output.js';
import { NbdClient } from '../../src/nbd/client/client.js';
import { BLOCK_BYTES } from '../../src/vdisk/blocks.js';
import { chooseLoad, READ_WORKLOADS, type Workload } from '../load.js';
import { glassdisk, serveStore } from '../processes.js';
import { interleaved, median, type RunLength } from '../rounds.js';
import { fill, untilTidy } from './costs.js';

const DISK_BYTES = 2 ** 30;
const SNAPSHOTS = 30;
/** Between two snapshots, so much of the disk is written in runs of 4 KiB to 256 KiB. */
const CHANGED_SHARE = 0.01;
/** The first holds the disks, and the second a tenth of one. */
const CACHES = { cached: '3584M', uncached: '100M' };
/** A block's first write after a snapshot takes new room. The second workload leaves few such blocks for the rest. */
const WRITES: readonly Workload[] = [
  { name: 'write 4 KiB, depth 32, mostly for the first time', requestBytes: 4096, depth: 32, write: true },
  { name: 'write 1 MiB in order, depth 4', requestBytes: 2 ** 20, depth: 4, write: true, sequential: true },
  { name: 'write 4 KiB, depth 32', requestBytes: 4096, depth: 32, write: true },
  { name: 'write 4 KiB and flush', requestBytes: 4096, depth: 1, write: true, flushEvery: 1 },
];

export async function benchDepth(folder: string, { seconds, rounds }: RunLength): Promise<void> {
  const load = chooseLoad();
  const store = join(folder, 'store');
  const disks = ['deep', 'shallow', 'plain'];
  await stock(store, disks);
  const rows = [['requests per second', `${SNAPSHOTS} snapshots`, 'of one with 1', 'of one with none']];
  for (const [kind, cache] of Object.entries(CACHES)) {
    const server = await serveStore(store, undefined, '--cache', cache);
    const rate = async (disk: string, workload: Workload): Promise<number> =>
      (await load(`${server.uri}${disk}`, workload, seconds)).rate;
    const isCached = kind === 'cached';
    // Open disks keep their blocks in the cache.
    const clients = await Promise.all(disks.map((disk) => NbdClient.connect(`${server.uri}${disk}`)));
    for (const client of isCached ? clients : [])
      for (let offset = 0; offset < DISK_BYTES; offset += 2 ** 20) await client.read(offset, 2 ** 20);
    for (const workload of isCached ? READ_WORKLOADS : [...READ_WORKLOADS, ...WRITES]) {
      const [deep, ...others] = (await interleaved(disks, rounds, (disk) => rate(disk, workload))).map(median);
      const name = workload.write ? workload.name : `${workload.name}, ${kind}`;
      rows.push([name, deep.toFixed(0), ...others.map((other) => (deep / other).toFixed(2))]);
    }
    for (const client of clients) await client.close();
    await server.stop();
  }
  printColumns(rows);
}

async function stock(store: string, disks: readonly string[]): Promise<void> {
  for (const disk of disks) glassdisk(store, 'disk', 'create', disk, '--blank', `${DISK_BYTES}`);
  const server = await serveStore(store, undefined);
  const clients = await Promise.all(disks.map((disk) => NbdClient.connect(`${server.uri}${disk}`)));
  for (const client of clients) await fill(client);
  for (let snapshot = 0; snapshot < SNAPSHOTS; snapshot++) {
    for (let changed = 0; changed < DISK_BYTES * CHANGED_SHARE; ) {
      const bytes = BLOCK_BYTES * 2 ** Math.floor(Math.random() * 7);
      const offset = Math.floor((Math.random() * (DISK_BYTES - bytes)) / BLOCK_BYTES) * BLOCK_BYTES;
      for (const client of clients) await client.write(offset, Buffer.alloc(bytes, snapshot + 1));
      changed += bytes;
    }
    glassdisk(store, 'disk', 'snapshot', disks[0]);
  }
  glassdisk(store, 'disk', 'snapshot', disks[1]);
  for (const client of clients) await client.close();
  await untilTidy(store);
  await server.stop();
}
