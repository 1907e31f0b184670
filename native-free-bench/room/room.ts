// A room of desktops plays whole sessions, with their writes and flushes, against glassdisk and its peers.
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { printColumns } from '../../src/cli/output.js';
import { BLOCK_BYTES } from '../../src/vdisk/blocks.js';
import { MiB } from '../contenders.js';
import { cpuSeconds, mainThreadSeconds, memoryMiB } from '../processes.js';
import { interleaved, median } from '../rounds.js';
import type { Conditions } from './conditions.js';
import { playSession } from './machine.js';
import { isAvailable, ROOM_CONTENDERS, type RoomServer } from './servers.js';
import { loadRecording, type Session, writeImage } from './sessions.js';

/** The cache has room for all that is read of the image, and this much more. */
const CACHE_MARGIN = 1.25;

export interface RoomOptions {
  readonly trace: string;
  readonly machines?: number[];
  readonly server?: string[];
  readonly rounds: number;
}

/** Seconds, apart from the memory. */
interface Run {
  readonly wall: number;
  readonly server: number;
  readonly mainThread: number;
  readonly client: number;
  readonly peakMiB: number;
}

export async function benchRoom(folder: string, options: RoomOptions & Conditions): Promise<void> {
  const { trace, machines, server, rounds, syncMs } = options;
  const recording = await loadRecording(trace);
  const { sessions, imageBlocks, diskBytes } = recording;
  const image = join(folder, 'image.raw');
  writeImage(image, recording);
  const cacheMiB = Math.ceil((CACHE_MARGIN * imageBlocks.dataBlocks * BLOCK_BYTES) / MiB);
  // nbdkit makes no syncs here, and strace slows every call of a thread until its first sync.
  const isChosen = (name: string): boolean => server?.includes(name) ?? !(syncMs && name === 'nbdkit');
  const contenders = ROOM_CONTENDERS.filter(({ name }) => isChosen(name)).filter(isAvailable);
  console.log(`${sessions.length} sessions, a cache of ${cacheMiB} MiB. Medians of ${rounds} interleaved rounds.`);
  console.log(`In brackets is the speed as a multiple of ${contenders[0].name}'s.`);
  for (const count of machines ?? [1, 30]) {
    const room = { folder, image, diskBytes, cacheBytes: cacheMiB * MiB, machines: count };
    // A machine alone plays the sessions in turn, so that it is measured on all of them.
    const turns = Math.ceil(sessions.length / count);
    const runs = await interleaved(contenders, rounds, async (contender) => {
      const running = await contender.start(room);
      const first = await play(running, sessions, count, 1);
      if (turns > 1) await play(running, sessions, count, turns);
      const warm = await play(running, sessions, count, turns);
      await Promise.all(running.processes.map((served) => served.stop()));
      return [first, warm];
    });
    for (const [index, state] of ['a new server', 'a warm cache'].entries()) {
      const rows = contenders.map(({ name }, at) => ({ name, runs: runs[at].map((round) => round[index]) }));
      printRuns(`${count} at once, ${state}`, rows);
    }
  }
}

/** The times are those of one turn, in which every machine plays one session. */
async function play(server: RoomServer, sessions: readonly Session[], machines: number, turns: number): Promise<Run> {
  const sum = (figure: (pid: number) => number): number =>
    server.processes.reduce((total, { pid }) => total + figure(pid), 0);
  const clocks = (): number[] => [
    performance.now() / 1000,
    sum(cpuSeconds),
    server.processes.length === 1 ? sum(mainThreadSeconds) : 0,
    cpuSeconds(process.pid),
  ];
  // So that no earlier run's pages are written out during this one.
  execFileSync('sync');
  const before = clocks();
  for (let turn = 0; turn < turns; turn++) {
    const playing = Array.from({ length: machines }, (_, machine) =>
      playSession(sessions[(turn * machines + machine) % sessions.length], server.disksOf(machine)),
    );
    await Promise.all(playing);
  }
  const [wall, serverCpu, mainThread, client] = clocks().map((now, index) => (now - before[index]) / turns);
  return { wall, server: serverCpu, mainThread, client, peakMiB: sum((pid) => memoryMiB(pid, 'VmHWM')) };
}

function printRuns(title: string, rows: readonly { name: string; runs: Run[] }[]): void {
  const figure = (runs: Run[], name: keyof Run): number => median(runs.map((run) => run[name]));
  const compared = (runs: Run[], name: keyof Run): string =>
    `${figure(runs, name).toFixed(2)} (${(figure(rows[0].runs, name) / figure(runs, name)).toFixed(2)})`;
  console.log();
  printColumns([
    [title, 'seconds', "server's CPU", 'its event loop', "client's CPU", 'peak MiB'],
    ...rows.map(({ name, runs }) => [
      name,
      compared(runs, 'wall'),
      compared(runs, 'server'),
      figure(runs, 'mainThread') > 0.01 ? figure(runs, 'mainThread').toFixed(2) : '',
      figure(runs, 'client').toFixed(2),
      figure(runs, 'peakMiB').toFixed(0),
    ]),
  ]);
}
