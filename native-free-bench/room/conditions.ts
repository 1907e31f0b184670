// A slow link and slow syncs are made by running the whole benchmark again inside another program.
import { spawnSync } from 'node:child_process';
import { installed } from '../processes.js';
import { MACHINE_ADDRESS } from './machine.js';

/** Set in the run that has the conditions. */
const INSIDE = 'GLASSDISK_BENCH_CONDITIONS';

export interface Conditions {
  /** Each direction's rate, as `tc` takes it. */
  readonly link?: string;
  readonly syncMs?: number;
}

/** Returns only in the process that is to measure. */
export function enter({ link, syncMs }: Conditions): void {
  const wrappers = [...(link ? [behindLink(link)] : []), ...(syncMs ? [withSlowSyncs(syncMs)] : [])];
  if (wrappers.length === 0 || process.env[INSIDE]) return;
  for (const [program] of wrappers) if (!installed(program)) throw new Error(`That needs ${program}.`);
  const [program, ...args] = [...wrappers.flat(), process.execPath, ...process.execArgv, ...process.argv.slice(1)];
  const { status } = spawnSync(program, args, { stdio: 'inherit', env: { ...process.env, [INSIDE]: '1' } });
  process.exit(status ?? 1);
}

/** A network namespace of its own, whose loopback has Ethernet's packet size and is shaped. */
function behindLink(rate: string): string[] {
  const shape = (id: string, side: string): string =>
    `tc class add dev lo parent 1: classid ${id} htb rate "$0" burst 256k cburst 256k quantum 65536
     tc filter add dev lo parent 1: protocol ip u32 match ip ${side} ${MACHINE_ADDRESS} flowid ${id}`;
  const script = `ip link set lo up mtu 1500 txqueuelen 10000
    tc qdisc add dev lo root handle 1: htb
    ${shape('1:1', 'dst')}
    ${shape('1:2', 'src')}
    exec "$@"`;
  return ['unshare', '--net', '--map-root-user', 'sh', '-ec', script, rate];
}

/** With the seccomp filter, strace costs other system calls next to nothing. */
function withSlowSyncs(ms: number): string[] {
  const calls = 'fsync,fdatasync';
  const delay = `inject=${calls}:delay_exit=${ms * 1000}`;
  return ['strace', '-f', '--seccomp-bpf', '-o', '/dev/null', '-e', `trace=${calls}`, '-e', delay];
}
