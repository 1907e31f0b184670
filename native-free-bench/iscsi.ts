// Cached reads over iSCSI: glassdisk through three layers beside tgt on one plain file, with libiscsi as the initiator.
import { execFile, execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { freePort } from '../src/base/free-port.js';
import { printColumns } from '../src/cli/output.js';
import { targetNameOf } from '../src/iscsi/target-name.js';
import { CACHE_BYTES, MiB, stockLayers, warmWithUserChanges } from './contenders.js';
import { READ_WORKLOADS, type Workload } from './load.js';
import { cpuSeconds, glassdisk, installed, memoryMiB, type Served, serveStore, stopAtExit } from './processes.js';
import { interleaved, median, type RunLength } from './rounds.js';

const SECTOR_BYTES = 512;
const START_TRIES = 100;

export async function benchIscsi(folder: string, { seconds, rounds }: RunLength): Promise<void> {
  if (!installed('tgtd') || spawnSync('iscsi-perf').error) {
    console.log('This part needs tgt and libiscsi-bin, so it is left out.');
    return;
  }
  const store = join(folder, 'store');
  const { group } = stockLayers(folder, store);
  const portal = `127.0.0.1:${await freePort()}`;
  const served = await serveStore(store, 'user', '--cache', `${CACHE_BYTES}`, '--iscsi', portal);
  await warmWithUserChanges([served]);
  const contenders = [{ ...served, uri: `iscsi://${portal}/${targetNameOf('user')}/0` }, await startTgt(folder, group)];
  const wholeSeconds = Math.ceil(seconds);
  console.log(
    `Random reads by iscsi-perf over loopback: the medians of ${rounds} interleaved runs of ${wholeSeconds} s.\n`,
  );
  // Node has to compile the code first.
  for (const contender of contenders) await measure(contender, READ_WORKLOADS[1], wholeSeconds);
  const table = [['requests', 'glassdisk per second', 'tgt per second', 'ratio', 'CPU per request, µs']];
  for (const workload of READ_WORKLOADS) {
    const runs = await interleaved(contenders, rounds, (contender) => measure(contender, workload, wholeSeconds));
    const [rates, cpus] = [0, 1].map((figure) => runs.map((each) => median(each.map((both) => both[figure]))));
    const ratio = (rates[0] / rates[1]).toFixed(2);
    table.push([workload.name, ...rates.map((rate) => rate.toFixed(0)), ratio, cpus.map(Math.round).join(' / ')]);
  }
  printColumns(table);
  const { reads, hits } = JSON.parse(glassdisk(store, 'stats', '--json'));
  const beyondMiB = memoryMiB(served.pid, 'VmHWM') - CACHE_BYTES / MiB;
  console.log(`\n${((100 * hits) / reads).toFixed(1)}% hits, and at most ${beyondMiB} MiB resident beyond the cache.`);
  await Promise.all(contenders.map((contender) => contender.stop()));
}

/** A tgtd with its default settings and a control socket of its own, so that one which the host runs is left alone. */
async function startTgt(folder: string, file: string): Promise<Served> {
  const [port, name] = [await freePort(), targetNameOf('tgt')];
  const env = { ...process.env, TGT_IPC_SOCKET: join(folder, 'tgtd') };
  const child = stopAtExit(spawn('tgtd', ['-f', '--iscsi', `portal=127.0.0.1:${port}`], { env, stdio: 'ignore' }));
  const exited = once(child, 'exit');
  for (let left = START_TRIES; left > 0; left--) {
    if (spawnSync('tgtadm', ['--mode', 'system', '--op', 'show'], { env }).status === 0) break;
    await sleep(100);
  }
  const admin = (mode: string, operation: string, ...args: string[]): unknown =>
    execFileSync('tgtadm', ['--lld', 'iscsi', '--mode', mode, '--op', operation, '--tid', '1', ...args], { env });
  // tgtd ignores SIGTERM.
  const kill = (): boolean => child.kill('SIGKILL');
  process.once('exit', kill);
  admin('target', 'new', '--targetname', name);
  admin('logicalunit', 'new', '--lun', '1', '--backing-store', file);
  admin('target', 'bind', '--initiator-address', '127.0.0.1');
  const stop = async (): Promise<void> => {
    kill();
    await exited;
  };
  return { uri: `iscsi://127.0.0.1:${port}/${name}/1`, pid: child.pid as number, stop };
}

/** The rate, and the server's CPU time for each request in µs. */
async function measure({ uri, pid }: Served, { requestBytes, depth }: Workload, seconds: number): Promise<number[]> {
  const before = cpuSeconds(pid);
  const args = ['-r', '-m', depth, '-b', requestBytes / SECTOR_BYTES, '-t', seconds, uri];
  const { stdout } = await promisify(execFile)('iscsi-perf', args.map(String));
  const rate = Number([...stdout.matchAll(/iops average (\d+)/g)].at(-1)?.[1]);
  if (!(rate > 0)) throw new Error(`iscsi-perf gave no rate:\n${stdout}`);
  return [rate, (1e6 * (cpuSeconds(pid) - before)) / (rate * seconds)];
}
