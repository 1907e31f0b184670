// Boots a disk from the network as a machine would, to see that it reaches its login. assets/trial watches from inside.
import { appendFile } from 'node:fs/promises';
import { join } from 'node:path';
import { GlassdiskError } from '../../base/errors.js';
import { DEFAULT_PORT } from '../../nbd/protocol.js';
import type { Store } from '../../store/store.js';
import { blockAt, blocksFor } from '../../vdisk/blocks.js';
import type { Layer } from '../../vdisk/layer.js';
import { type BootFiles, copyBootFiles, type StackOpener } from '../boot-files.js';
import { kernelArguments } from '../ipxe.js';
import { reconnectArguments } from '../reconnect/arguments.js';
import { initrdOf, reconnectInitrd } from '../reconnect/initrd.js';
import { reconnectSupportOf } from '../reconnect/support.js';
import { type GuestOptions, type GuestRun, runQemu } from './qemu.js';
import { afterGuest, SOCKET_NAME } from './scratch-disk.js';

/** The same from src and from dist. */
const ASSETS = new URL('../../../assets/trial/', import.meta.url);
/** GNOME takes ten minutes on an emulated processor of a busy host, and this guest has the lowest claim to it. */
const EMULATED_TIMEOUT_SECONDS = 45 * 60;
const KVM_TIMEOUT_SECONDS = 10 * 60;
const TARGET = {
  host: '10.0.2.100',
  port: DEFAULT_PORT,
  exportName: 'trial/boot',
  mac: '52:54:00:12:34:56',
  machineName: 'trial',
};
/** The console is on the serial port, and what would stop at a prompt ends the guest instead. */
const WATCHING = 'console=ttyS0 systemd.show_status=1 panic=-1 rd.shell=0 rd.emergency=reboot mitigations=off';
/** On a busy host, systemd's 90 s are too few for an emulated processor, and a sound system would fail. */
const PATIENCE = 'systemd.default_device_timeout_sec=300 systemd.default_timeout_start_sec=300';
/** QEMU runs this for each connection to the target, which it passes as standard input. So no port is opened for it. */
const BRIDGE = `guest = new net.Socket({ fd: 0 }); guest.setNoDelay().pipe(net.connect("${SOCKET_NAME}")).pipe(guest)`;

export interface TrialDisk {
  /** Topmost first. Nothing is written to them. */
  readonly layers: readonly Layer[];
  readonly files: BootFiles;
  /** Opens the stack in which the files lie. */
  readonly open: StackOpener;
}

/** Throws unless the system reaches its login. Returns the blocks that it has read. */
export function trialBoot(
  store: Store,
  { layers, files, open }: TrialDisk,
  options: GuestOptions,
): Promise<Set<number>> {
  const { reconnects } = reconnectSupportOf(files);
  const daemonArguments = reconnects === false ? [] : reconnectArguments({}, TARGET);
  const machine = {
    kernelArguments: [...daemonArguments, kernelArguments(files, TARGET), WATCHING, PATIENCE].join(' '),
    devices: devices(),
    timeoutSeconds: options.timeoutSeconds ?? EMULATED_TIMEOUT_SECONDS,
    kvmTimeoutSeconds: options.timeoutSeconds ?? KVM_TIMEOUT_SECONDS,
  };
  options.onOutput?.('Booting the result from the network, as a machine would.');
  const run = async (guest: GuestRun): Promise<void> => {
    await open(files.layerId, (layers) => copyBootFiles(files, layers, guest.folder));
    const initrd = join(guest.folder, 'initrd');
    if (reconnects !== false) await appendFile(initrd, await reconnectInitrd());
    await appendFile(initrd, await initrdOf([ASSETS], { expected: reconnects ? 'daemon' : '' }, 'glassdisk-trial'));
    const { outcome, lastLines } = await runQemu(guest, machine);
    if (outcome === 'login') return;
    for (const line of lastLines) options.onOutput?.(line);
    throw new GlassdiskError(`The trial boot failed: ${reasonFor(outcome)}. Its last words are in the output.`);
  };
  const blocks = new Set<number>();
  const onRead = (offset: number, length: number): void => {
    for (let block = blockAt(offset); block < blocksFor(offset + length); block++) blocks.add(block);
  };
  return afterGuest(store, layers, { run, onRead }, options, async () => blocks);
}

function reasonFor(outcome: string | undefined): string {
  if (outcome === 'timeout') return 'it did not reach its login in time, which --timeout sets';
  return outcome ?? 'it stopped before its login, as after a panic or where the initrd finds no root';
}

function devices(): string[] {
  const command = [process.execPath, '-e', BRIDGE].map((word) => `'${word.replaceAll("'", `'\\''`)}'`).join(' ');
  const forward = `tcp:${TARGET.host}:${TARGET.port}-cmd:${command}`.replaceAll(',', ',,');
  return [
    ...['-netdev', `user,id=net,ipv6=off,restrict=on,guestfwd=${forward}`],
    // Not virtio, which the script's guest has: an initrd that was made for that guest alone must fail here.
    ...['-device', `e1000,netdev=net,mac=${TARGET.mac},romfile=`, '-device', 'VGA'],
  ];
}
