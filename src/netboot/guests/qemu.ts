// Runs a headless QEMU guest, with KVM where that works. The guest has three serial ports: the kernel's console, its
// output, and one on which it says `started` and then, in one line, how it ended.
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { constants } from 'node:fs';
import { access } from 'node:fs/promises';
import { availableParallelism } from 'node:os';
import type { Readable } from 'node:stream';
import { stripVTControlCharacters } from 'node:util';
import { codeOf, GlassdiskError, type Log } from '../../base/errors.js';
import { printable } from '../../base/names.js';

const QEMU = 'qemu-system-x86_64';
const MEMORY_MIB = 2048;
/** One of the host's is always left to the server. */
const MAX_CPUS = 4;
/** In some virtual machines KVM opens, and then all but stands still. Where it works, a boot takes seconds. */
const KVM_BOOT_MS = 45_000;
/** The longest wait that a timer can hold. */
const MAX_TIMEOUT_MS = 2 ** 31 - 1;
/** Output without line ends is passed on in pieces of this length. */
const MAX_LINE_LENGTH = 4096;
/** How much of the kernel's console is kept. */
const CONSOLE_LINES = 50;
/** How much of a guest's output is in the report of its failure. */
const REPORTED_LINES = 20;

export interface GuestOptions {
  /** Takes each line of the guest's output, without control characters. */
  readonly onOutput?: Log;
  readonly timeoutSeconds?: number;
  /** False emulates the processor even where there is KVM. */
  readonly kvm?: boolean;
  /** Ends the guest. Its reason is thrown. */
  readonly signal?: AbortSignal;
}

export interface GuestRun extends GuestOptions {
  /** QEMU runs here. It has the files `kernel` and `initrd`, and the disk's socket. */
  readonly folder: string;
  readonly onStart: (child: ChildProcess) => void;
}

interface Machine {
  readonly kernelArguments: string;
  /** QEMU's arguments for the disk and the network. */
  readonly devices: readonly string[];
  readonly timeoutSeconds: number;
  readonly kvmTimeoutSeconds?: number;
}

interface Ending {
  /** What the guest said, or `timeout`. Undefined if it just stopped. */
  readonly outcome: string | undefined;
  /** The end of the kernel's console, and of QEMU's own complaints. */
  readonly lastLines: readonly string[];
}

export async function runQemu(run: GuestRun, machine: Machine): Promise<Ending> {
  if (run.kvm !== false && (await hasKvm())) {
    const ending = await tryGuest(run, machine, true);
    if (ending.hasStarted || ending.outcome !== undefined) return ending;
    run.onOutput?.('The virtual machine did not start with KVM. To skip that attempt, give --no-kvm.');
  }
  run.onOutput?.('Without KVM the processor is emulated, which is many times slower.');
  return tryGuest(run, machine, false);
}

async function tryGuest(run: GuestRun, machine: Machine, kvm: boolean): Promise<Ending & { hasStarted: boolean }> {
  const { folder, signal, onOutput = () => {} } = run;
  signal?.throwIfAborted();
  const qemu = spawn(QEMU, qemuArguments(machine, kvm), {
    cwd: folder,
    stdio: ['ignore', 'ignore', 'pipe', 'pipe', 'pipe', 'pipe'],
    signal,
    killSignal: 'SIGKILL',
  });
  const closed = new Promise((resolve) => qemu.on('close', resolve).on('error', () => {}));
  await once(qemu, 'spawn').catch((error) => {
    if (codeOf(error) !== 'ENOENT') throw error;
    throw new GlassdiskError(`This needs ${QEMU}, which is not installed. It is in the package qemu-system-x86.`);
  });
  run.onStart(qemu);

  const [, , complaints, kernelConsole, output, outcomes] = qemu.stdio as unknown as Readable[];
  const lastLines: string[] = [];
  let hasStarted = false;
  let outcome: string | undefined;
  const end = (how: string): void => {
    outcome ??= how;
    qemu.kill('SIGKILL');
  };
  for (const stream of [complaints, kernelConsole])
    forEachLine(stream, keepingLast(lastLines, CONSOLE_LINES), stripVTControlCharacters);
  forEachLine(output, onOutput);
  forEachLine(outcomes, (line) => {
    if (line === 'started') hasStarted = true;
    else end(line);
  });
  const bootTimer = kvm ? setTimeout(() => hasStarted || qemu.kill('SIGKILL'), KVM_BOOT_MS) : undefined;
  const timeoutSeconds = (kvm && machine.kvmTimeoutSeconds) || machine.timeoutSeconds;
  const timer = setTimeout(end, Math.min(timeoutSeconds * 1000, MAX_TIMEOUT_MS), 'timeout');
  await closed;
  clearTimeout(timer);
  clearTimeout(bootTimer);

  signal?.throwIfAborted();
  return { outcome, lastLines, hasStarted };
}

export function keepingLast(lines: string[], count: number): Log {
  return (line) => {
    if (lines.push(line) > count) lines.shift();
  };
}

/** If nobody takes the output, `lastLines` keeps its end. */
export function keepingEnd({ onOutput }: GuestOptions): { onOutput: Log; lastLines: string[] } {
  const lastLines: string[] = [];
  return { onOutput: onOutput ?? keepingLast(lastLines, REPORTED_LINES), lastLines };
}

function hasKvm(): Promise<boolean> {
  return access('/dev/kvm', constants.R_OK | constants.W_OK).then(
    () => process.arch === 'x64',
    () => false,
  );
}

function qemuArguments({ kernelArguments, devices }: Machine, kvm: boolean): string[] {
  return [
    ...['-nodefaults', '-no-user-config', '-no-reboot', '-display', 'none'],
    // QEMU's default processor lacks x86-64-v2, which some systems need.
    ...['-accel', kvm ? 'kvm' : 'tcg', '-cpu', 'max'],
    ...['-m', `${MEMORY_MIB}`, '-smp', `${kvm ? Math.max(1, Math.min(MAX_CPUS, availableParallelism() - 1)) : 1}`],
    ...['-kernel', 'kernel', '-initrd', 'initrd', '-append', kernelArguments],
    ...['-device', 'virtio-rng-pci', ...devices],
    ...[3, 4, 5].flatMap((fd) => ['-chardev', `socket,id=port${fd},fd=${fd}`, '-serial', `chardev:port${fd}`]),
  ];
}

function forEachLine(stream: Readable, take: Log, tidy = (line: string): string => line): void {
  let rest = '';
  const pass = (line: string): void => {
    // Of a line that was drawn over and over to show progress, only the last form is kept.
    const last = tidy(line).split('\r').findLast(Boolean);
    if (last) take(printable(last.replaceAll('\t', '  ')));
  };
  stream.setEncoding('utf8').on('data', (text: string) => {
    const lines = (rest + text).split('\n');
    if (lines[lines.length - 1].length > MAX_LINE_LENGTH) lines.push('');
    rest = lines.pop() as string;
    for (const line of lines) pass(line);
  });
  // A guest that is killed may reset the socket.
  stream.on('error', () => {}).on('close', () => pass(rest));
}
