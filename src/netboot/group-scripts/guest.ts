// Runs a group's script in a headless QEMU guest. What the guest does is in assets/group-script.
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { constants, createWriteStream } from 'node:fs';
import { access, appendFile } from 'node:fs/promises';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { codeOf, GlassdiskError, type Log } from '../../base/errors.js';
import { printable } from '../../base/names.js';
import type { Layer } from '../../vdisk/layer.js';
import { type BootFiles, bytesOf } from '../boot-files.js';
import { initrdOf } from '../reconnect/initrd.js';
import { wordsOf } from '../system/menu-entry.js';
import { SOCKET_NAME } from './scratch-disk.js';

const QEMU = 'qemu-system-x86_64';
/** The same from src and from dist. */
const ASSETS = new URL('../../../assets/group-script/', import.meta.url);
const MEMORY_MIB = 2048;
const MAX_CPUS = 4;
const DEFAULT_TIMEOUT_SECONDS = 2 * 3600;
/** In some virtual machines KVM opens, and then all but stands still. Where it works, a boot takes seconds. */
const KVM_BOOT_MS = 45_000;
/** The longest wait that a timer can hold. */
const MAX_TIMEOUT_MS = 2 ** 31 - 1;
/** Output without line ends is passed on in pieces of this length. */
const MAX_LINE_LENGTH = 4096;
/** How much of the kernel's console is shown when a guest stops early. */
const CONSOLE_LINES = 25;
/** Where a guest finds its host's loopback. */
const HOST_ADDRESS = '10.0.2.2';

export interface GuestOptions {
  /** Takes each line of the script's output, without control characters. */
  readonly onOutput?: Log;
  readonly timeoutSeconds?: number;
  /** False emulates the processor even where there is KVM. */
  readonly kvm?: boolean;
  /** Ends the guest. Its reason is thrown. */
  readonly signal?: AbortSignal;
}

interface GuestRun extends GuestOptions {
  /** Has what `writeBootFiles` wrote, and the disk's socket. */
  readonly folder: string;
  readonly files: BootFiles;
  readonly onStart: (child: ChildProcess) => void;
}

/** `layers` is the stack in which the files lie. */
export async function writeBootFiles(
  folder: string,
  files: BootFiles,
  layers: readonly Layer[],
  script: string,
): Promise<void> {
  for (const name of ['kernel', 'initrd'] as const)
    await pipeline(bytesOf(files[name], layers), createWriteStream(join(folder, name)));
  await appendFile(join(folder, 'initrd'), await initrdOf([ASSETS], { script, environment: proxyVariables() }));
}

/** Resolves if the script has succeeded, and the guest has unmounted its disk. */
export async function runGuest(run: GuestRun): Promise<void> {
  if (run.kvm !== false && (await hasKvm())) {
    if (await tryGuest(run, true)) return;
    run.onOutput?.('The virtual machine did not start with KVM. To skip that attempt, give --no-kvm.');
  }
  run.onOutput?.('Without KVM the processor is emulated, which is many times slower.');
  await tryGuest(run, false);
}

/** Resolves to false if a guest with KVM never got as far as the script. */
async function tryGuest(run: GuestRun, kvm: boolean): Promise<boolean> {
  const { folder, signal, onOutput = () => {}, timeoutSeconds = DEFAULT_TIMEOUT_SECONDS } = run;
  signal?.throwIfAborted();
  const qemu = spawn(QEMU, qemuArguments(run.files, kvm), {
    cwd: folder,
    stdio: ['ignore', 'ignore', 'pipe', 'pipe', 'pipe', 'pipe'],
    signal,
    killSignal: 'SIGKILL',
  });
  const closed = new Promise((resolve) => qemu.on('close', resolve).on('error', () => {}));
  await once(qemu, 'spawn').catch((error) => {
    if (codeOf(error) !== 'ENOENT') throw error;
    throw new GlassdiskError(`A script runs in ${QEMU}, which is not installed. It is in the package qemu-system-x86.`);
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
  for (const stream of [complaints, kernelConsole]) forEachLine(stream, keepingLast(lastLines, CONSOLE_LINES));
  forEachLine(output, onOutput);
  forEachLine(outcomes, (line) => {
    if (line === 'started') hasStarted = true;
    else end(line);
  });
  const bootTimer = kvm ? setTimeout(() => hasStarted || qemu.kill('SIGKILL'), KVM_BOOT_MS) : undefined;
  const timer = setTimeout(end, Math.min(timeoutSeconds * 1000, MAX_TIMEOUT_MS), 'timeout');
  await closed;
  clearTimeout(timer);
  clearTimeout(bootTimer);

  signal?.throwIfAborted();
  if (outcome === 'status 0') return true;
  if (kvm && !hasStarted && outcome === undefined) return false;
  if (outcome?.startsWith('status ')) throw new GlassdiskError(`The script failed with ${outcome}.`);
  for (const line of lastLines) onOutput(line);
  if (outcome === 'timeout')
    throw new GlassdiskError(`The script had not ended after ${timeoutSeconds} s. Allow more with --timeout.`);
  throw new GlassdiskError(
    outcome === undefined
      ? 'The virtual machine stopped before the script had ended. Its last words are in the output.'
      : "The image's file systems could not be mounted for the script, or unmounted after it. See the output.",
  );
}

export function keepingLast(lines: string[], count: number): Log {
  return (line) => {
    if (lines.push(line) > count) lines.shift();
  };
}

function hasKvm(): Promise<boolean> {
  return access('/dev/kvm', constants.R_OK | constants.W_OK).then(
    () => process.arch === 'x64',
    () => false,
  );
}

function qemuArguments(files: BootFiles, kvm: boolean): string[] {
  return [
    ...['-nodefaults', '-no-user-config', '-no-reboot', '-display', 'none'],
    // QEMU's default processor lacks x86-64-v2, which some systems need.
    ...['-accel', kvm ? 'kvm' : 'tcg', '-cpu', 'max'],
    ...['-m', `${MEMORY_MIB}`, '-smp', `${kvm ? Math.min(MAX_CPUS, availableParallelism()) : 1}`],
    ...['-kernel', 'kernel', '-initrd', 'initrd', '-append', kernelArguments(files)],
    ...['-blockdev', `driver=nbd,node-name=disk,server.type=unix,server.path=${SOCKET_NAME},discard=unmap`],
    ...['-device', 'virtio-blk-pci,drive=disk', '-device', 'virtio-rng-pci'],
    ...['-netdev', 'user,id=net,ipv6=off', '-device', 'virtio-net-pci,netdev=net,romfile='],
    ...[3, 4, 5].flatMap((fd) => ['-chardev', `socket,id=port${fd},fd=${fd}`, '-serial', `chardev:port${fd}`]),
  ];
}

function kernelArguments({ root, append }: BootFiles): string {
  return [
    ...wordsOf(append).filter((word) => /^(rd\.(lvm|md|auto)|root(flags|fstype)=)/.test(word)),
    `root=${root.replace(/^\/dev\/nbd0p?/, '/dev/vda')} rw ip=dhcp rd.neednet=1 console=ttyS0 quiet`,
    // They slow an emulated processor, and the guest has no second user to guard against.
    'mitigations=off',
    // Whatever goes wrong ends the guest, rather than leaving it at a prompt or starting the system.
    'panic=-1 rd.shell=0 rd.emergency=reboot init=/bin/false',
  ].join(' ');
}

/** This process's proxy, as lines for a shell. */
function proxyVariables(): string {
  const lines = ['http_proxy', 'https_proxy', 'no_proxy'].flatMap((name) => {
    const value = process.env[name]?.replace(/(?<=\/\/|@)(localhost|127\.0\.0\.1)(?=[:/]|$)/, HOST_ADDRESS);
    return value ? [`${name}='${value.replaceAll("'", `'\\''`)}'\n`] : [];
  });
  return lines.join('');
}

function forEachLine(stream: Readable, take: (line: string) => void): void {
  let rest = '';
  const pass = (line: string): void => {
    // Of a line that was drawn over and over to show progress, only the last form is kept.
    const last = line.split('\r').findLast(Boolean);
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
