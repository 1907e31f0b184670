// A process id means something only on its own host, until that reboots, and inside its own container.
import { readFileSync, readlinkSync } from 'node:fs';
import { hostname } from 'node:os';
import { orNothing } from '../../base/errors.js';
import { isAlive } from '../../base/scratch-folder.js';

/** The start time's place in /proc/PID/stat, counted from the field after the command's name. */
const START_TIME_FIELD = 19;

export interface ProcessIdentity {
  readonly host: string;
  readonly pid: number;
  /** The host's boot and the namespace in which `pid` is valid. Absent where they cannot be told. */
  readonly pidScope?: string;
  /** Tells the process from a later one with the same id. */
  readonly startTime?: string;
}

export function ownIdentity(epoch: string | undefined): ProcessIdentity {
  const { pid } = process;
  return { host: hostname(), pid, pidScope: pidScopeIn(epoch), startTime: statusOf(pid)?.startTime };
}

export function fateOf(other: ProcessIdentity, epoch: string | undefined): 'alive' | 'dead' | 'unknown' {
  if (other.pidScope === undefined || other.pidScope !== pidScopeIn(epoch)) return 'unknown';
  if (!isAlive(other.pid)) return 'dead';
  const status = statusOf(other.pid);
  if (!status || other.startTime === undefined) return 'unknown';
  return status.startTime === other.startTime && !status.isZombie ? 'alive' : 'dead';
}

export const describeProcess = ({ pid, host }: ProcessIdentity): string => `process ${pid} on ${host}`;

function pidScopeIn(epoch: string | undefined): string | undefined {
  // In a container, /proc may still be the host's.
  if (epoch === undefined || orNothing(() => readlinkSync('/proc/self')) !== `${process.pid}`) return undefined;
  return orNothing(() => `${epoch}/${readlinkSync('/proc/self/ns/pid')}`);
}

function statusOf(pid: number): { startTime: string; isZombie: boolean } | undefined {
  const text = orNothing(() => readFileSync(`/proc/${pid}/stat`, 'latin1'));
  const fields = text?.slice(text.lastIndexOf(')') + 2).split(' ');
  return fields && { startTime: fields[START_TIME_FIELD], isZombie: fields[0] === 'Z' };
}
