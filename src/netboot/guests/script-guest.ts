// The guest in which a script runs: its boot files, its devices and its kernel's arguments. What it does is in
// assets/group-script.
import { appendFile } from 'node:fs/promises';
import { join } from 'node:path';
import { GlassdiskError } from '../../base/errors.js';
import type { Layer } from '../../vdisk/layer.js';
import { type BootFiles, copyBootFiles } from '../boot-files.js';
import { initrdOf } from '../reconnect/initrd.js';
import { wordsOf } from '../system/menu-entry.js';
import { type GuestRun, runQemu } from './qemu.js';
import { SOCKET_NAME } from './scratch-disk.js';

/** The same from src and from dist. */
const ASSETS = new URL('../../../assets/group-script/', import.meta.url);
const DEFAULT_TIMEOUT_SECONDS = 2 * 3600;
/** Where a guest finds its host's loopback. */
const HOST_ADDRESS = '10.0.2.2';
const DEVICES = [
  ...['-blockdev', `driver=nbd,node-name=disk,server.type=unix,server.path=${SOCKET_NAME},discard=unmap`],
  ...['-device', 'virtio-blk-pci,drive=disk'],
  ...['-netdev', 'user,id=net,ipv6=off', '-device', 'virtio-net-pci,netdev=net,romfile='],
];

export interface Script {
  readonly script: string;
  /** Further files for the second initrd's /glassdisk, by name. */
  readonly more?: Readonly<Record<string, string | Buffer>>;
}

/** `layers` is the stack in which the files lie. */
export async function writeBootFiles(
  folder: string,
  files: BootFiles,
  layers: readonly Layer[],
  { script, more }: Script,
): Promise<void> {
  await copyBootFiles(files, layers, folder);
  const second = await initrdOf([ASSETS], { ...more, script, environment: proxyVariables() });
  await appendFile(join(folder, 'initrd'), second);
}

/** Resolves if the script has succeeded, and the guest has unmounted its disk. */
export async function runScriptGuest(run: GuestRun, files: BootFiles): Promise<void> {
  const { timeoutSeconds = DEFAULT_TIMEOUT_SECONDS } = run;
  const machine = { kernelArguments: kernelArguments(files), devices: DEVICES, timeoutSeconds };
  const { outcome, lastLines } = await runQemu(run, machine);
  if (outcome === 'status 0') return;
  if (outcome?.startsWith('status ')) throw new GlassdiskError(`The script failed with ${outcome}.`);
  for (const line of lastLines) run.onOutput?.(line);
  if (outcome === 'timeout')
    throw new GlassdiskError(`The script had not ended after ${timeoutSeconds} s. Allow more with --timeout.`);
  throw new GlassdiskError(
    outcome === undefined
      ? 'The virtual machine stopped before the script had ended. Its last words are in the output.'
      : "The image's file systems could not be mounted for the script, or unmounted after it. See the output.",
  );
}

function kernelArguments({ root, append }: BootFiles): string {
  return [
    ...wordsOf(append).filter((word) => /^(rd\.(lvm|md|auto)|root(flags|fstype)=)/.test(word)),
    `root=${root.replace(/^\/dev\/nbd0p?/, '/dev/vda')} rw ip=dhcp rd.neednet=1 console=ttyS0 quiet`,
    // A host-only initrd would wait for the other disks of the machine that it was made on.
    'rd.hostonly=0 noresume',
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
