// The networks on which guests boot, inside the test's own network namespace.
import assert from 'node:assert/strict';
import { type ChildProcess, execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { BIN } from '../../native-free-bench/processes.js';
import { scratchFolder } from './lab.js';

/** QEMU's own DHCP names the script. It maps 10.0.2.2 to the host's loopback. */
export const USER_NETWORK = 'user,bootfile=http://10.0.2.2:10811/boot.ipxe';
export const ROOM_NETWORK = 'tap,ifname=card,script=no,downscript=no';
/** Where the room's machines boot from. */
export const SERVER_ADDRESS = '192.0.2.1';
export const STANDBY_ADDRESS = '192.0.2.2';
const DNSMASQ_FLAGS =
  '--keep-in-foreground --user=root --group= --pid-file= --log-facility=/dev/null --leasefile-ro'.split(' ');

/** Holds the network namespace of the room's own DHCP server. */
let router: ChildProcess;
let dhcpServers: ChildProcess[] = [];

/**
 * Builds a small room's network: a bridge, a DHCP server that knows nothing of booting, and dnsmasq with the
 * configuration that glassdisk prints.
 */
export async function buildRoom(): Promise<void> {
  ip('link add room type bridge');
  // Otherwise both addresses would go with the first.
  writeFileSync('/proc/sys/net/ipv4/conf/room/promote_secondaries', '1');
  for (const address of [SERVER_ADDRESS, STANDBY_ADDRESS]) plugIn(address);
  for (const step of ['tuntap add card mode tap', 'link set card master room up', 'link set room up']) ip(step);
  const uplink = `until ip addr add 192.0.2.254/24 dev uplink 2> /dev/null; do sleep 0.1; done; ip link set uplink up
    exec sleep infinity`;
  router = run('unshare', '--net', 'sh', '-c', uplink);
  execFileSync('sleep', ['1']);
  ip(`link add router type veth peer name uplink netns ${router.pid}`);
  ip('link set router master room up');
  await startDhcp([]);
}

/** Sets the room up for Secure Boot while `during` runs. GLASSDISK_SHIM and GLASSDISK_GRUB replace the host's. */
export async function withSecureBoot(during: () => Promise<void>, flags: readonly string[] = []): Promise<void> {
  const { GLASSDISK_SHIM: shim, GLASSDISK_GRUB: grub } = process.env;
  const loaders = [...(shim ? ['--shim', shim] : []), ...(grub ? ['--grub', grub] : [])];
  await startDhcp(['--secure-boot', scratchFolder(), ...loaders, ...flags]);
  await during();
  await startDhcp([]);
}

/** While `during` runs, the room's DHCP server gives a machine's iPXE another address than its system. */
export async function withTwoAddresses(during: () => Promise<void>): Promise<void> {
  await startDhcp([], ['--dhcp-userclass=set:ipxe,iPXE', '--dhcp-range=tag:ipxe,192.0.2.50,192.0.2.99']);
  await during();
  await startDhcp([]);
}

/** `flags` are for `glassdisk dnsmasq`. The router is told of the server only if that command asks for it. */
async function startDhcp(flags: readonly string[], routerFlags: readonly string[] = []): Promise<void> {
  for (const server of dhcpServers) {
    server.ref();
    if (server.kill()) await once(server, 'exit');
  }
  const printed = spawnSync(process.execPath, [BIN, 'dnsmasq', SERVER_ADDRESS, ...flags], { encoding: 'utf8' });
  assert.equal(printed.status, 0, printed.stderr);
  process.stdout.write(printed.stderr);
  const file = join(scratchFolder(), 'dnsmasq.conf');
  writeFileSync(file, printed.stdout);
  const nextServer = printed.stderr.includes('next-server') ? [`--dhcp-boot=,,${SERVER_ADDRESS}`] : [];
  const leases = [
    '--conf-file=/dev/null',
    '--port=0',
    '--dhcp-option=option:dns-server,192.0.2.254',
    '--dhcp-range=tag:!ipxe,192.0.2.100,192.0.2.200',
    ...routerFlags,
  ];
  dhcpServers = [
    run('nsenter', `--net=/proc/${router.pid}/ns/net`, 'dnsmasq', ...DNSMASQ_FLAGS, ...leases, ...nextServer),
    run('dnsmasq', ...DNSMASQ_FLAGS, `--conf-file=${file}`),
  ];
}

/** Adds a port for a further guest that runs at the same time, and returns it as `ROOM_NETWORK` does. */
export function addCard(name: string): string {
  for (const step of [`tuntap add ${name} mode tap`, `link set ${name} master room up`]) ip(step);
  return ROOM_NETWORK.replace('card', name);
}

/** How many bytes have gone down the cable to the guests on that network's port. */
export function bytesSentTo(network: string): number {
  const card = /ifname=(\w+)/.exec(network)?.[1];
  // Eight columns count what was received.
  return Number(new RegExp(`\\b${card}:(?: *\\d+){8} +(\\d+)`).exec(readFileSync('/proc/net/dev', 'utf8'))?.[1]);
}

/** Packets to that address now go unanswered, as to a host without power. */
export function unplug(address: string): void {
  ip(`addr del ${address}/24 dev room`);
}

export function plugIn(address: string): void {
  ip(`addr add ${address}/24 dev room`);
}

function ip(command: string): void {
  execFileSync('ip', command.split(' '));
}

function run(program: string, ...args: string[]): ChildProcess {
  const child = spawn(program, args, { stdio: 'inherit' });
  process.on('exit', () => child.kill());
  child.unref();
  return child;
}
