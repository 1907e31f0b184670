// How long a room's I/O pauses when its server is restarted or replaced, and what write-through costs.
import { type ChildProcess, spawn } from 'node:child_process';
import { randomBytes, randomInt } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { freePort } from '../src/base/free-port.js';
import { printColumns } from '../src/cli/output.js';
import { NbdClient } from '../src/nbd/client/client.js';
import { createUser } from '../src/store/operations/create-user.js';
import { importImage } from '../src/store/operations/import-image.js';
import { Store } from '../src/store/store.js';
import { MiB } from './contenders.js';
import { chooseLoad, type Workload } from './load.js';
import { BIN, glassdisk, serveStore, stopAtExit } from './processes.js';
import { interleaved, median, type RunLength } from './rounds.js';

const MACHINES = 60;
const IMAGE_BYTES = 256 * MiB;
const REQUEST_BYTES = 16 * 1024;
/** A machine's rest between requests. The room then writes about 18 MiB a second. */
const REST_MS = 50;
/** A machine flushes after this many writes, which is every 5 s, as ext4 does. */
const WRITES_PER_FLUSH = 100;
/** The pause between a machine's tries to reconnect. */
const RECONNECT_MS = 100;
/** How long the room works before each interruption. Every disk has flushed by then, and has written since. */
const WORK_MS = 5000;

const WRITES: readonly Workload[] = [
  { name: 'write 4 KiB, depth 1', requestBytes: 4096, depth: 1, write: true },
  { name: 'write 4 KiB, depth 32', requestBytes: 4096, depth: 32, write: true },
  { name: 'write 1 MiB in order, depth 4', requestBytes: MiB, depth: 4, write: true, sequential: true },
  { name: 'write 4 KiB and flush', requestBytes: 4096, depth: 1, write: true, flushEvery: 1 },
  { name: 'write 4 KiB, flush every 8', requestBytes: 4096, depth: 1, write: true, flushEvery: 8 },
];

/** Writes and reads without end. When its connection breaks, it comes back with the same token. */
class Machine {
  longestPauseMs = 0;
  connections = 0;
  private stopped = false;
  private answeredMs = performance.now();
  private writes = randomInt(WRITES_PER_FLUSH);
  private acknowledged: [offset: number, data: Buffer] | undefined;
  private readonly running: Promise<void>;

  constructor(private readonly uri: string) {
    this.running = this.run();
  }

  stop(): Promise<void> {
    this.stopped = true;
    return this.running;
  }

  private async run(): Promise<void> {
    while (!this.stopped) {
      try {
        const client = await NbdClient.connect(this.uri);
        await this.work(client).finally(() => client.destroy());
      } catch (error) {
        if (/has ended|acknowledged write/.test((error as Error).message)) throw error;
        await sleep(RECONNECT_MS);
      }
    }
  }

  private async work(client: NbdClient): Promise<void> {
    if (this.acknowledged && !this.acknowledged[1].equals(await client.read(this.acknowledged[0], REQUEST_BYTES)))
      throw new Error('An acknowledged write was lost.');
    const anywhere = (): number => randomInt(IMAGE_BYTES / REQUEST_BYTES) * REQUEST_BYTES;
    for (let isFirst = true; !this.stopped; isFirst = false) {
      const [offset, data] = [anywhere(), randomBytes(REQUEST_BYTES)];
      if (offset === this.acknowledged?.[0]) this.acknowledged = undefined;
      await client.write(offset, data);
      this.acknowledged = [offset, data];
      this.longestPauseMs = Math.max(this.longestPauseMs, performance.now() - this.answeredMs);
      this.answeredMs = performance.now();
      if (isFirst) this.connections++;
      await client.read(anywhere(), REQUEST_BYTES);
      if (++this.writes % WRITES_PER_FLUSH === 0) await client.flush();
      await sleep(REST_MS);
    }
  }
}

export async function benchFailover(folder: string, length: RunLength): Promise<void> {
  await benchPauses(folder, length.rounds);
  await benchWriteThrough(folder, length);
}

async function benchPauses(folder: string, rounds: number): Promise<void> {
  const store = await stockRoom(folder);
  const address = `127.0.0.1:${await freePort()}`;
  const start = (...flags: string[]): ChildProcess => {
    const args = [BIN, '--store', store, 'serve', '--listen', address, '--admin', '127.0.0.1:0', ...flags];
    return stopAtExit(spawn(process.execPath, args, { stdio: ['ignore', 'ignore', 'inherit'] }));
  };
  let server = start();
  const room = Array.from({ length: MACHINES }, (_, index) => new Machine(`nbd://${address}/pc${index}/boot`));
  const untilAllBack = async (before: readonly number[]): Promise<void> => {
    while (room.some(({ connections }, index) => connections === before[index])) await sleep(RECONNECT_MS);
  };
  await untilAllBack(room.map(() => 0));

  const events = [
    { name: 'A clean restart', signal: 'SIGTERM', standby: false },
    { name: 'kill -9, and a restart', signal: 'SIGKILL', standby: false },
    { name: 'A clean stop, and a standby', signal: 'SIGTERM', standby: true },
    { name: 'kill -9, and a standby', signal: 'SIGKILL', standby: true },
  ] as const;
  const pauses = await interleaved(events, rounds, async ({ signal, standby }) => {
    const waiting = standby ? start('--standby') : undefined;
    await sleep(WORK_MS);
    const before = room.map(({ connections }) => connections);
    for (const machine of room) machine.longestPauseMs = 0;
    server.kill(signal);
    await once(server, 'exit');
    server = waiting ?? start();
    await untilAllBack(before);
    return Math.max(...room.map(({ longestPauseMs }) => longestPauseMs)) / 1000;
  });
  await Promise.all(room.map((machine) => machine.stop()));
  server.kill();
  await once(server, 'exit');
  console.log(`The longest pause of any of ${MACHINES} machines, in seconds:\n`);
  printColumns([
    ['', 'median', 'worst'],
    ...events.map(({ name }, at) => [name, median(pauses[at]).toFixed(2), Math.max(...pauses[at]).toFixed(2)]),
  ]);
}

async function stockRoom(folder: string): Promise<string> {
  const image = join(folder, 'image.raw');
  writeFileSync(image, randomBytes(IMAGE_BYTES), { flush: true });
  const store = new Store(join(folder, 'room'));
  await importImage(store, 'system', image);
  for (let index = 0; index < MACHINES; index++) await createUser(store, `pc${index}`, { image: 'system' });
  store.close();
  return store.folder;
}

async function benchWriteThrough(folder: string, { seconds, rounds }: RunLength): Promise<void> {
  console.log('\nWrites a second:');
  const load = chooseLoad();
  const servers = [];
  for (const flags of [[], ['--write-through']]) {
    const store = join(folder, `writes${servers.length}`);
    glassdisk(store, 'user', 'create', 'user', '--blank', `${IMAGE_BYTES}`);
    servers.push(await serveStore(store, 'user', ...flags));
  }
  const rows = [['', 'default', 'write-through', 'ratio']];
  for (const workload of WRITES) {
    const rates = await interleaved(servers, rounds, async ({ uri }) => (await load(uri, workload, seconds)).rate);
    const [usual, through] = rates.map(median);
    rows.push([workload.name, usual.toFixed(0), through.toFixed(0), (through / usual).toFixed(2)]);
  }
  await Promise.all(servers.map(({ stop }) => stop()));
  printColumns(rows);
}
