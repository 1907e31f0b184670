// Runs the host's own programs: systemd's, and those for accounts and sockets.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { GlassdiskError } from '../../base/errors.js';
import { textOf } from '../../formats/disk-images/programs.js';
import { ACCOUNT } from './installation.js';

/** The Debian package of each program. */
const PACKAGES = {
  chown: 'coreutils',
  getent: 'libc-bin',
  journalctl: 'systemd',
  mke2fs: 'e2fsprogs',
  openssl: 'openssl',
  ss: 'iproute2',
  systemctl: 'systemd',
  useradd: 'passwd',
  usermod: 'passwd',
} as const;

/** Enough of a unit's log to hold the cause of a failure. */
const LOG_LINES = 3;

export type Program = keyof typeof PACKAGES;

export interface UnitState {
  readonly isLoaded: boolean;
  readonly isMasked: boolean;
  readonly isEnabled: boolean;
  readonly isActive: boolean;
  /** 0 if it has no process. */
  readonly pid: number;
}

export interface Listener {
  readonly protocol: string;
  readonly host: string;
  /** The network interface that it is limited to, if any. */
  readonly device: string | undefined;
  readonly port: number;
  readonly program: string | undefined;
  readonly pids: readonly number[];
}

export function run(program: Program, ...args: string[]): Promise<string> {
  return textOf({ commands: [program], packages: PACKAGES[program] }, args, { what: `${program} failed` });
}

export function missingPackages(programs: readonly Program[]): string[] {
  const folders = (process.env.PATH ?? '').split(':');
  return programs.flatMap((name) => (folders.some((folder) => existsSync(join(folder, name))) ? [] : PACKAGES[name]));
}

export async function findAccount(): Promise<{ uid: number; gid: number } | undefined> {
  const [, , uid, gid] = (await run('getent', 'passwd', ACCOUNT).catch(() => '')).split(':');
  return gid === undefined ? undefined : { uid: Number(uid), gid: Number(gid) };
}

export async function account(): Promise<{ uid: number; gid: number }> {
  const found = await findAccount();
  if (!found) throw new GlassdiskError(`There is no account named ${ACCOUNT}.`);
  return found;
}

export async function createAccount(): Promise<void> {
  // A group of that name is left if useradd was killed, or if someone has removed only the account.
  const hasGroup = await run('getent', 'group', ACCOUNT).catch(() => '');
  const group = hasGroup ? ['--gid', ACCOUNT] : ['--user-group'];
  await run('useradd', '--system', ...group, '--home-dir', '/nonexistent', '--shell', '/usr/sbin/nologin', ACCOUNT);
}

/** Whether the host has the group that may use KVM, and the account is not in it. */
export async function lacksKvmGroup(): Promise<boolean> {
  const members = (await run('getent', 'group', 'kvm').catch(() => '')).trim().split(':')[3];
  return members !== undefined && !members.split(',').includes(ACCOUNT);
}

export async function joinKvmGroup(): Promise<void> {
  await run('usermod', '--append', '--groups', 'kvm', ACCOUNT);
}

export async function stateOf(unit: string): Promise<UnitState> {
  const text = await run('systemctl', 'show', '--property=LoadState,UnitFileState,ActiveState,MainPID', unit);
  const { LoadState, UnitFileState, ActiveState, MainPID } = Object.fromEntries(
    text.split('\n').map((line) => line.split('=')),
  );
  return {
    isLoaded: LoadState !== 'not-found',
    isMasked: LoadState === 'masked',
    isEnabled: UnitFileState === 'enabled',
    isActive: ActiveState === 'active',
    pid: Number(MainPID ?? 0),
  };
}

/** Starts a unit, and runs `check`. A failure of either quotes the unit's log, where the cause is. */
export async function launch(verb: 'start' | 'restart', unit: string, check?: () => Promise<void>): Promise<void> {
  // A unit that has failed several times in a row would be refused.
  await run('systemctl', 'reset-failed', unit).catch(() => {});
  const since = `--since=@${Date.now() / 1000}`;
  try {
    await run('systemctl', verb, unit);
    await check?.();
  } catch (error) {
    await run('journalctl', '--sync').catch(() => {});
    const log = await run('journalctl', '--quiet', '--output=cat', since, `--unit=${unit}`).catch(() => '');
    // systemd's own lines only say that it started and failed, unless it could not run the program at all.
    const isRoutine = (line: string): boolean =>
      /^(Start|Stopp|Failed to start)/.test(line) || (line.startsWith(`${unit}: `) && !line.includes('Failed at step'));
    const lines = [...new Set(log.split('\n'))].filter((line) => line && !isRoutine(line)).slice(-LOG_LINES);
    if (lines.length === 0) throw error;
    throw new GlassdiskError(`Its log (journalctl -u ${unit}) says: ${lines.join(' ')}`);
  }
}

export async function listeners(): Promise<Listener[]> {
  const text = await run('ss', '--no-header', '--listening', '--numeric', '--tcp', '--udp', '--processes');
  return Array.from(
    text.matchAll(/^(tcp|udp) +\S+ +\d+ +\d+ +(\S+?)(?:%(\S+))?:(\d+) (.*)/gm),
    ([, protocol, host, device, port, rest]) => ({
      protocol,
      host: host.replace(/^\[|\]$/g, ''),
      device,
      port: Number(port),
      program: /\(\("([^"]*)"/.exec(rest)?.[1],
      pids: Array.from(rest.matchAll(/,pid=(\d+)/g), ([, pid]) => Number(pid)),
    }),
  );
}
