// Starts and measures the outside programs, and glassdisk itself as a user would run it.
import { type ChildProcess, execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { freePort } from '../src/base/free-port.js';
import { NbdClient } from '../src/nbd/client/client.js';
import { readServerFile } from '../src/store/server-file.js';

export const BIN = fileURLToPath(new URL('../dist/cli/bin.cjs', import.meta.url));
const START_TIMEOUT_MS = 20_000;

export interface Served {
  readonly uri: string;
  readonly pid: number;
  stop(): Promise<void>;
}

const running = new Set<ChildProcess>();
process.on('exit', () => {
  for (const child of running) child.kill();
});

export function stopAtExit(child: ChildProcess): ChildProcess {
  running.add(child);
  return child.once('exit', () => running.delete(child));
}

export function installed(program: string, ...probe: string[]): boolean {
  return spawnSync(program, probe.length > 0 ? probe : ['--version']).status === 0;
}

export function glassdisk(store: string, ...args: string[]): string {
  return execFileSync(process.execPath, [BIN, '--store', store, ...args], {
    encoding: 'utf8',
    stdio: 'pipe',
    maxBuffer: 2 ** 26,
  });
}

/** Starts `glassdisk serve`, and waits until it has claimed its cache. With a `user`, it connects once as that user. */
export async function serveStore(store: string, user: string | undefined, ...flags: string[]): Promise<Served> {
  const serve = [BIN, '--store', store, 'serve', '--admin', '127.0.0.1:0', ...flags];
  const served = await startServer(
    process.execPath,
    (port) => [...serve, '--listen', `127.0.0.1:${port}`],
    user ?? null,
  );
  for (const giveUpAt = Date.now() + START_TIMEOUT_MS; readServerFile(store)?.pid !== served.pid; await sleep(50))
    if (Date.now() > giveUpAt) throw new Error('The server listens, but has not finished starting.');
  return served;
}

export function nbdkit(...args: string[]): Promise<Served> {
  return startServer('nbdkit', (port) => ['-f', '-i', '127.0.0.1', '-p', port, ...args]);
}

export function qemuNbd(qcow2: string): Promise<Served> {
  const flags = ['-t', '-e', '100', '-f', 'qcow2', '--cache=writeback', '-b', '127.0.0.1'];
  return startServer('qemu-nbd', (port) => [...flags, '-p', port, qcow2]);
}

/** Resolves once the server answers on the loopback port that it was given. */
export async function startServer(
  program: string,
  args: (port: string) => string[],
  exportName: string | null = '',
  fixedPort?: number,
): Promise<Served> {
  const port = fixedPort ?? (await freePort());
  const child = stopAtExit(spawn(program, args(`${port}`), { stdio: ['ignore', 'ignore', 'inherit'] }));
  const exited = once(child, 'exit');
  const uri = `nbd://127.0.0.1:${port}/${exportName ?? ''}`;
  const stop = async (): Promise<void> => {
    child.kill();
    await exited;
  };
  for (const giveUpAt = Date.now() + START_TIMEOUT_MS; ; await sleep(50)) {
    try {
      if (exportName === null) await greeting(port);
      else await (await NbdClient.connect(uri)).close();
      return { uri, pid: child.pid as number, stop };
    } catch (error) {
      if (child.exitCode !== null || Date.now() > giveUpAt) throw error;
    }
  }
}

async function greeting(port: number): Promise<void> {
  const socket = connect(port, '127.0.0.1');
  await once(socket, 'data').finally(() => socket.end());
}

/** In MiB: `VmRSS` is resident memory now, `VmHWM` its peak. Linux only, and NaN elsewhere. */
export function memoryMiB(pid: number, field: 'VmRSS' | 'VmHWM'): number {
  if (process.platform !== 'linux') return Number.NaN;
  const kiB = new RegExp(`${field}:\\s+(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1];
  return Math.round(Number(kiB) / 1024);
}

/** The CPU time of all threads, in user and kernel mode, to a hundredth of a second. Linux only. */
export function cpuSeconds(pid: number): number {
  return secondsIn(`/proc/${pid}/stat`);
}

/** Likewise for the first thread, which in glassdisk runs the event loop. */
export function mainThreadSeconds(pid: number): number {
  return secondsIn(`/proc/${pid}/task/${pid}/stat`);
}

function secondsIn(statFile: string): number {
  if (process.platform !== 'linux') return Number.NaN;
  const fields = readFileSync(statFile, 'utf8')
    .replace(/^.*\) /, '')
    .split(' ');
  return (Number(fields[11]) + Number(fields[12])) / 100;
}

export function descriptorCount(pid: number): number {
  return process.platform === 'linux' ? readdirSync(`/proc/${pid}/fd`).length : Number.NaN;
}
