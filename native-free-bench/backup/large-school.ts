// What thousands of people with a week of snapshots cost a boot, a backup and a deletion.

import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import Database from 'better-sqlite3';
import { printColumns } from '../../src/cli/output.js';
import { NbdClient } from '../../src/nbd/client/client.js';
import { PERSONAL_ACCESS } from '../../src/store/catalog/owners.js';
import { addPersonalDisk, insertPerson } from '../../src/store/catalog/people.js';
import { addSnapshot } from '../../src/store/catalog/snapshots.js';
import { continueOnLayer } from '../../src/store/catalog/user-changes.js';
import { Store } from '../../src/store/store.js';
import { newSeal, userLayer } from '../../src/store/user-layers.js';
import { BLOCK_BYTES } from '../../src/vdisk/blocks.js';
import type { LayerWriter } from '../../src/vdisk/layer-writer.js';
import { BIN, glassdisk, mainThreadSeconds, memoryMiB, serveStore } from '../processes.js';

const PEOPLE = 6000;
const CLASSES = 10;
const SNAPSHOTS = 7;
const HOME_BYTES = 2 ** 31;
const BOOTS = 200;
const CACHE_MIB = 256;

export async function benchLargeSchool(folder: string): Promise<void> {
  const [store, backup] = ['store', 'backup'].map((name) => join(folder, name));
  glassdisk(store, 'disk', 'create', 'kiosk', '--blank', '8M', '--volatile');
  await stock(store);
  const server = await serveStore(store, undefined, '--cache', `${CACHE_MIB}M`);
  const rows = [[`${PEOPLE} people, ${SNAPSHOTS} snapshots each`, 'seconds', 'the catalog was held for at most, ms']];
  const run = async (name: string, ...args: string[]): Promise<void> => {
    const startMs = performance.now();
    const command = promisify(execFile)(process.execPath, [BIN, '--store', store, ...args], { maxBuffer: 2 ** 26 });
    const heldMs = await longestLock(store, command);
    rows.push([name, ((performance.now() - startMs) / 1000).toFixed(1), heldMs.toFixed(0)]);
    console.error(rows.at(-1)?.join(' '));
  };
  await run('the first backup', 'backup', backup);
  await run('a backup with nothing changed', 'backup', backup);
  const bootMs = await eventLoopPerBoot(server.uri, server.pid);
  await run('a snapshot of everybody, which drops the oldest', 'disk', 'snapshot', '--all', '--keep', `${SNAPSHOTS}`);
  await run(`deleting ${PEOPLE / CLASSES} people`, 'person', 'delete', '--in-class', 'class0', '--yes');
  await run('listing the disks', 'disk', 'list');
  printColumns(rows);
  console.log(`\nA volatile boot takes ${bootMs.toFixed(1)} ms of the event loop.`);
  console.log(`The server had at most ${memoryMiB(server.pid, 'VmHWM') - CACHE_MIB} MiB resident beyond its cache.`);
  await server.stop();
}

/** Every snapshot has a layer of its own, with one block in it. */
async function stock(folder: string): Promise<void> {
  const store = new Store(folder);
  const { catalog } = store;
  const people = Array.from({ length: PEOPLE }, (_, number) => `p${number}`);
  for (let day = 1; day <= SNAPSHOTS; day++) {
    const fill = (writer: LayerWriter): Promise<void> => writer.write(day * 5000, Buffer.alloc(BLOCK_BYTES, day));
    const layers = people.map((person) => ({
      ...userLayer(`home.${person}`, null, HOME_BYTES),
      deltaOf: day > 1 ? catalog.user(`home.${person}`).layerId : undefined,
      seal: newSeal(),
      fill,
    }));
    await store.addLayers(layers, (ids) => {
      for (const [at, person] of people.entries()) {
        const [user, layerId] = [`home.${person}`, ids[at]];
        if (day === 1) {
          insertPerson(
            catalog,
            { name: person, fullName: '', class: `class${at % CLASSES}`, homeBytes: HOME_BYTES },
            null,
          );
          const rules = { image: null, group: null, volatile: false, quotaBytes: null, access: PERSONAL_ACCESS };
          catalog.addUser({ name: user, layerId, ...rules });
          addPersonalDisk(catalog, { user, person, role: 'home' });
        }
        addSnapshot(catalog, {
          user,
          name: `auto-2027-01-0${day}T000000`,
          layerId,
          createdAt: new Date().toISOString(),
        });
        continueOnLayer(catalog, user, layerId);
      }
    });
  }
  store.close();
}

async function eventLoopPerBoot(uri: string, pid: number): Promise<number> {
  const before = mainThreadSeconds(pid);
  for (let boot = 0; boot < BOOTS; boot++) {
    const client = await NbdClient.connect(`${uri}kiosk/boot${boot}`);
    await client.write(0, Buffer.alloc(BLOCK_BYTES, 1));
    await client.close();
  }
  return ((mainThreadSeconds(pid) - before) * 1000) / BOOTS;
}

/** The longest time for which nobody else could have begun to write. */
async function longestLock(store: string, work: Promise<unknown>): Promise<number> {
  const database = new Database(join(store, 'catalog.db'), { timeout: 0 });
  let [isOver, longestMs, freeMs] = [false, 0, performance.now()];
  const ended = work.finally(() => {
    isOver = true;
  });
  ended.catch(() => {});
  while (!isOver) {
    try {
      database.exec('BEGIN IMMEDIATE; ROLLBACK');
      freeMs = performance.now();
    } catch {
      longestMs = Math.max(longestMs, performance.now() - freeMs);
    }
    await sleep(10);
  }
  database.close();
  await ended;
  return longestMs;
}
