// A store of the boot test, with its commands and servers as real processes.
import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { BIN, glassdisk } from '../../native-free-bench/processes.js';

export const MACS = { pc1: '52:54:00:00:00:01', kiosk: '52:54:00:00:00:02' };
/** The usual ports, which are free in the test's namespace. */
export const USUAL_PORTS = ['--listen', ':10809', '--boot', ':10811'];

export interface Server {
  signal(name: NodeJS.Signals): void;
  stop(signal?: NodeJS.Signals): Promise<void>;
}

export function scratchFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), 'glassdisk-boot-'));
  process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** A wrapper under which a server takes its host to be another, or to have lost power: it sees a new boot ID. */
export function onAnotherHost(): string[] {
  const file = join(scratchFolder(), 'boot_id');
  writeFileSync(file, `${randomUUID()}\n`);
  return ['unshare', '--mount', 'sh', '-c', 'mount --bind "$0" /proc/sys/kernel/random/boot_id && exec "$@"', file];
}

export class Lab {
  readonly store = scratchFolder();

  /** With the image `debian`, from a folder that debian.sh has built. */
  static withImage(build: string, file = 'debian.raw'): Lab {
    const lab = new Lab();
    lab.show('image', 'import', 'debian', join(build, file));
    // The mitigations slow an emulated processor, which on a busy host also takes over 90 s to find its serial port.
    const append = 'quiet console=ttyS0 mitigations=off systemd.default_device_timeout_sec=600';
    lab.show('image', 'boot', 'debian', '--append', append);
    return lab;
  }

  show(...args: string[]): void {
    process.stdout.write(glassdisk(this.store, ...args));
  }

  /** Asks the running server's API. */
  async get<Answer>(route: string): Promise<Answer> {
    const { url, token } = JSON.parse(readFileSync(join(this.store, 'server.json'), 'utf8'));
    const response = await fetch(`${url}/api/${route}`, { headers: { authorization: `Bearer ${token}` } });
    return (await response.json()) as Answer;
  }

  serve(flags: readonly string[] = USUAL_PORTS, wrapper: readonly string[] = []): Promise<Server> {
    return this.start('Listening on', flags, wrapper);
  }

  /** Resolves once it waits for the store. */
  standBy(flags: readonly string[], wrapper: readonly string[] = []): Promise<Server> {
    return this.start('Standing by', [...flags, '--standby'], wrapper);
  }

  /** `wrapper` is a command that ends by executing its arguments. */
  private async start(readyText: string, flags: readonly string[], wrapper: readonly string[]): Promise<Server> {
    const [program, ...args] = [...wrapper, process.execPath, BIN, '--store', this.store, 'serve', ...flags];
    const child = spawn(program, args, { stdio: ['ignore', 'pipe', 'inherit'] });
    process.on('exit', () => child.kill('SIGKILL'));
    const exited = once(child, 'exit');
    await new Promise<void>((resolve, reject) => {
      child.stdout.on('data', (text: Buffer) => text.includes(readyText) && resolve());
      child.on('exit', () => reject(new Error('The server did not start.')));
    });
    const stop = async (signal?: NodeJS.Signals): Promise<void> => {
      child.kill(signal);
      await exited;
    };
    return { signal: (name) => child.kill(name), stop };
  }

  /** The user's file system must be sound, and must have been unmounted. */
  expectCleanDisk(user: string): void {
    const path = join(scratchFolder(), 'disk.raw');
    glassdisk(this.store, 'disk', 'export', user, path);
    const output = (program: string, flag: string): string =>
      `${execFileSync(program, [flag, path], { stdio: 'pipe' })}`;
    const superblock = output('dumpe2fs', '-h');
    assert.match(superblock, /^Filesystem state: +clean$/m);
    assert.doesNotMatch(superblock, /needs_recovery|First orphan inode/);
    const report = output('e2fsck', '-fn');
    assert.doesNotMatch(report, /\? no$/m);
    console.log(`e2fsck: ${report.trim().split('\n').at(-1)}`);
    rmSync(path);
  }
}
