// What a snapshot and a backup cost: how long a running machine pauses, and how much is read and written.
import { execFile } from 'node:child_process';
import { randomBytes, randomInt } from 'node:crypto';
import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { formatSize } from '../../src/base/sizes.js';
import { printColumns } from '../../src/cli/output.js';
import { NbdClient } from '../../src/nbd/client/client.js';
import { layersWithoutSums, mergeablePairs } from '../../src/store/catalog/chains/seals.js';
import { Store } from '../../src/store/store.js';
import { BLOCK_BYTES, STRIDE_BYTES } from '../../src/vdisk/blocks.js';
import { BIN, glassdisk, serveStore } from '../processes.js';

const LAYER_BYTES = [512 * 2 ** 20, 10 * 2 ** 30];
/** How long the machine is watched while nothing else runs. */
const IDLE_MS = 5000;
/** The machine flushes after this many writes. */
const FLUSH_WRITES = 50;
/** The pause between its requests, so that it changes its disk at about 2 MB/s. */
const THINK_MS = 1;
const CHANGED_SHARE = 0.01;

const LATER_SNAPSHOTS = 7;
const CLASS_SIZE = 30;
const HOME_BYTES = 64 * 2 ** 20;

export async function benchBackup(folder: string): Promise<void> {
  const pauses = [
    [
      'the longest request, ms (seconds taken)',
      'idle',
      'first snapshot',
      `later ones, median of ${LATER_SNAPSHOTS}`,
      'first backup',
      'export',
    ],
  ];
  const shares = [['read / written, of the disk (seconds taken)', 'nothing changed', '1% changed']];
  const restores: string[] = [];
  for (const bytes of LAYER_BYTES) {
    const [store, backup, exported] = ['store', 'backup', 'pc.raw'].map((name) => join(folder, name));
    const label = `a disk of ${formatSize(bytes)}`;
    glassdisk(store, 'disk', 'create', 'pc', '--blank', `${bytes}`);
    const server = await serveStore(store, 'pc');
    const client = await NbdClient.connect(server.uri);
    await fill(client);
    const during = (...args: string[]): Promise<string> => longestRequest(client, run(store, args));
    const row = [await longestRequest(client, sleep(IDLE_MS))];
    row.push(await during('disk', 'snapshot', 'pc', '--keep', '1'));
    const later: string[] = [];
    while (later.length < LATER_SNAPSHOTS) {
      await untilTidy(store);
      later.push(await during('disk', 'snapshot', 'pc', '--keep', '1'));
    }
    row.push(later.sort(byMs)[LATER_SNAPSHOTS >> 1]);
    row.push(await during('backup', backup));
    // Each drops the one before, so its merge is counted too.
    const commands = { snapshot: ['disk', 'snapshot', 'pc', '--keep', '1'], backup: ['backup', backup, '--keep', '0'] };
    for (const [name, args] of Object.entries(commands)) {
      const measure = (): Promise<string> => sharesMoved(store, server.pid, args, bytes);
      await measure();
      const unchanged = await measure();
      for (let changed = 0; changed < bytes * CHANGED_SHARE; changed += BLOCK_BYTES) await overwriteSomewhere(client);
      await client.flush();
      shares.push([`a ${name} of ${formatSize(bytes)}`, unchanged, await measure()]);
    }
    rmSync(backup, { recursive: true });
    pauses.push([label, ...row, await during('disk', 'export', 'pc', exported)]);
    await client.close();
    const startMs = performance.now();
    glassdisk(store, 'disk', 'restore', 'pc', '--yes');
    restores.push(`Seconds to restore a snapshot of ${formatSize(bytes)}: ${secondsSince(startMs)}`);
    await server.stop();
    for (const path of [store, exported]) rmSync(path, { recursive: true });
  }
  printColumns(pauses);
  console.log();
  printColumns(shares);
  console.log(['', ...restores, await snapshotClass(join(folder, 'class'))].join('\n'));
}

async function snapshotClass(store: string): Promise<string> {
  glassdisk(store, 'disk', 'create', 'home', '--count', `${CLASS_SIZE}`, '--blank', `${HOME_BYTES}`);
  const server = await serveStore(store, undefined);
  const names: { name: string }[] = JSON.parse(glassdisk(store, 'disk', 'list', '--json'));
  const clients = await Promise.all(names.map(({ name }) => NbdClient.connect(`${server.uri}${name}`)));
  for (const client of clients) await fill(client);
  const command = run(store, ['disk', 'snapshot', '--all', 'lesson']);
  const longest = await Promise.all(clients.map((client) => longestRequest(client, command, CLASS_SIZE * THINK_MS)));
  for (const client of clients) await client.close();
  await server.stop();
  const worst = longest.sort(byMs).at(-1);
  return `The longest request, ms (seconds taken), in a snapshot of ${CLASS_SIZE} disks that are being written: ${worst}`;
}

export async function fill(client: NbdClient): Promise<void> {
  const data = randomBytes(STRIDE_BYTES);
  for (let offset = 0; offset < client.sizeBytes; offset += STRIDE_BYTES) await client.write(offset, data);
  await client.flush();
}

/** Waits until the server has taken all checksums and merged what it can. */
export async function untilTidy(folder: string): Promise<void> {
  const { catalog } = new Store(folder, { mode: 'read' });
  while (layersWithoutSums(catalog).length + mergeablePairs(catalog).length > 0) await sleep(200);
  catalog.close();
}

function overwriteSomewhere(client: NbdClient): Promise<void> {
  return client.write(randomInt(client.sizeBytes / BLOCK_BYTES) * BLOCK_BYTES, randomBytes(BLOCK_BYTES));
}

/** The bytes that a process has read and written through system calls, from the text of its `io` file. */
const movedIn = (io: string): number[] => ['rchar', 'wchar'].map((name) => Number(io.match(`${name}: (\\d+)`)?.[1]));

/** Linux adds a child's counts to those of the shell. */
async function run(store: string, args: readonly string[]): Promise<number[]> {
  const command = ['-c', '"$@" && cat /proc/$$/io', 'sh', process.execPath, BIN, '--store', store, ...args];
  return movedIn((await promisify(execFile)('sh', command)).stdout);
}

const byMs = (a: string, b: string): number => Number.parseInt(a, 10) - Number.parseInt(b, 10);

const secondsSince = (startMs: number): string => `(${((performance.now() - startMs) / 1000).toFixed(1)})`;

/** Counts the command, and the server until it has tidied up. That includes the 2 MB or so of Node's own start. */
async function sharesMoved(store: string, pid: number, args: readonly string[], bytes: number): Promise<string> {
  const byServer = (): number[] => movedIn(readFileSync(`/proc/${pid}/io`, 'utf8'));
  await untilTidy(store);
  const [before, startMs] = [byServer(), performance.now()];
  const byCommand = await run(store, args);
  const taken = secondsSince(startMs);
  await untilTidy(store);
  const moved = byServer().map((after, at) => after - before[at] + byCommand[at]);
  return `${moved.map((each) => `${((100 * each) / bytes).toFixed(1)}%`).join(' / ')} ${taken}`;
}

/** Overwrites blocks and flushes, one request at a time, for as long as `work` runs. */
async function longestRequest(client: NbdClient, work: Promise<unknown>, thinkMs = THINK_MS): Promise<string> {
  const startMs = performance.now();
  let isOver = false;
  let longestMs = 0;
  const machine = async (): Promise<void> => {
    for (let request = 1; !isOver; request++) {
      const sentMs = performance.now();
      await (request % FLUSH_WRITES === 0 ? client.flush() : overwriteSomewhere(client));
      longestMs = Math.max(longestMs, performance.now() - sentMs);
      await sleep(thinkMs);
    }
  };
  const ended = work.finally(() => {
    isOver = true;
  });
  await Promise.all([ended, machine()]);
  return `${longestMs.toFixed(0)} ${secondsSince(startMs)}`;
}
