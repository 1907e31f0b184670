// Machines that lose their server in every way, and go on or restart as they should.
import assert from 'node:assert/strict';
import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { glassdisk } from '../../native-free-bench/processes.js';
import { Guest } from './guest.js';
import { Lab, MACS, onAnotherHost, type Server, scratchFolder, USUAL_PORTS } from './lab.js';
import { Load } from './load.js';
import { plugIn, ROOM_NETWORK, SERVER_ADDRESS, STANDBY_ADDRESS, unplug } from './room.js';

const ABSENCE_MS = 20_000;
/** Longer than the daemon's 10 s of silence and the kernel's usual 30 s for a request. */
const STALL_MS = 35_000;
/** After a burst of flushes, the server takes up to 2 s to record that nothing is unflushed. */
const QUIET_MS = 5000;
/** What the hog leaves of the memory that is available. */
const SPARE_KIB = 40_000;
/**
 * Writes past the file system, to the unused start of the disk. While that is frozen, only an fsync sends a flush. The
 * journal makes one from time to time, so it is stopped.
 */
const UNFLUSHED_WRITES =
  'pkill -STOP systemd-journal && fsfreeze --freeze / && dd if=/dev/zero of=/dev/nbd0 bs=512 count=2 oflag=direct status=none';
/** Enough to close the TCP window. Over an existing file, it waits for no metadata first. */
const LARGE_WRITE = 'dd if=/dev/zero of=/root/large bs=32M count=1 oflag=direct conv=notrunc,fsync status=none';
const ONLY_ONE_CONNECTION = 'ss -Htn state established dport = :10809 | wc -l';

const flagsOf = (own: string, other: string): string[] =>
  `--listen ${own}:10809 --boot ${own}:10811 --failover ${other}`.split(' ');
const FIRST = flagsOf(SERVER_ADDRESS, STANDBY_ADDRESS);
const SECOND = flagsOf(STANDBY_ADDRESS, SERVER_ADDRESS);

export async function testOutages(build: string): Promise<void> {
  const lab = Lab.withImage(build);
  lab.show('machine', 'add', MACS.pc1, 'pc1', '--image', 'debian');
  let server = await lab.serve(FIRST);
  const guest = await new Guest(ROOM_NETWORK, MACS.pc1).logIn('pc1');
  await guest.expectOutput(ONLY_ONE_CONNECTION, /^1$/);
  await expectDaemonInMemory(guest);
  const load = await new Load(guest).start();
  /** Starts a standby, and kills the server, whose address may vanish first. */
  const failOver = async (flags: string[], vanishing?: string, wrapper?: string[]): Promise<void> => {
    const standby = await lab.standBy(flags, wrapper);
    if (vanishing) unplug(vanishing);
    await server.stop('SIGKILL');
    server = standby;
  };

  await server.stop('SIGKILL');
  await sleep(ABSENCE_MS);
  server = await lab.serve(FIRST);
  await load.expectRecovery('kill -9 and 20 s of absence');

  await server.stop();
  server = await lab.serve(FIRST);
  await load.expectRecovery('a clean restart');

  await stall(server, guest, load);

  await underMemoryPressure(guest, async () => {
    await server.stop('SIGKILL');
    await sleep(ABSENCE_MS);
    server = await lab.serve(FIRST);
    await load.expectRecovery('kill -9 under memory pressure');
  });

  await failOver(FIRST);
  await load.expectRecovery('a takeover at the same address', RegExp(SERVER_ADDRESS));

  await failOver(SECOND, SERVER_ADDRESS);
  await load.expectRecovery('a takeover from an address that vanished', RegExp(STANDBY_ADDRESS));
  plugIn(SERVER_ADDRESS);

  // With nothing to send, only keepalive can notice. Once the disk is flushed and quiet, another host may carry on.
  await load.stop();
  await guest.expectOutput('fsfreeze --freeze / && sync /dev/nbd0 && echo flushed', /^flushed$/);
  await sleep(QUIET_MS);
  await failOver([...FIRST, '--write-through'], STANDBY_ADDRESS, onAnotherHost());
  await guest.waitFor(/The disk is back/);
  plugIn(STANDBY_ADDRESS);
  await guest.run('fsfreeze --unfreeze /');
  await load.start();
  console.log('  another host, after one that vanished from an idle machine: connected again, with no error');

  const frozen = server;
  server = await lab.standBy(SECOND, onAnotherHost());
  frozen.signal('SIGSTOP');
  // As a network file system drops the lock of a client that has gone silent.
  renameSync(join(lab.store, 'server.lock'), join(scratchFolder(), 'lost'));
  await load.expectRecovery('another host, after a frozen one with --write-through', RegExp(STANDBY_ADDRESS));
  await frozen.stop('SIGCONT');
  await load.expectProgress();

  await load.stop();
  await guest.expectOutput(`echo kept > /root/note && ${UNFLUSHED_WRITES} && echo written`, /^written$/);
  await failOver(FIRST, undefined, onAnotherHost());
  await guest.waitFor(/That boot of pc1 has ended\. Its unflushed writes may be lost.* This machine restarts/);
  await guest.logIn('pc1, restarted after a loss of unflushed writes');
  await guest.expectOutput('cat /root/note', /^kept$/);
  guest.expectNoDiskError();

  await replacePerl(guest);
  await guest.powerOff();
  await server.stop();
  lab.expectCleanDisk('pc1');
  lab.show('check');
}

/** Also shows what happens when the wait runs out. */
export async function testUefi(build: string): Promise<void> {
  const lab = Lab.withImage(build);
  lab.show('machine', 'add', MACS.kiosk, 'kiosk', '--image', 'debian', '--volatile');
  let server = await lab.serve([...USUAL_PORTS, '--reconnect-wait', '15']);
  const guest = await new Guest(ROOM_NETWORK, MACS.kiosk, 'uefi').logIn('kiosk under UEFI, with iPXE from TFTP');
  await guest.expectOutput('ls -d /sys/firmware/efi', /^\/sys\/firmware\/efi$/);
  await guest.expectOutput('hostname', /^kiosk$/);
  const load = await new Load(guest).start();
  await server.stop('SIGKILL');
  server = await lab.serve();
  await load.expectRecovery('kill -9');

  await server.stop();
  await guest.waitFor(/The server has not come back in 15 s\. This machine restarts/);
  await guest.waitFor(/Start PXE over IPv4/);
  guest.expectNoDiskError();
  console.log('  a server that stays away: the machine restarted');
  await guest.destroy();
}

export async function testDracutOnAnEdge(build: string): Promise<void> {
  const origin = Lab.withImage(join(build, 'dracut'));
  const originServer = await origin.serve(['--listen', '127.0.0.1:0', '--admin', '127.0.0.1:10820']);
  const tokenFile = join(scratchFolder(), 'token');
  writeFileSync(tokenFile, glassdisk(origin.store, 'edge', 'add', 'room'));
  const edge = new Lab();
  let server = await edge.serve([
    ...USUAL_PORTS,
    '--origin',
    'http://127.0.0.1:10820',
    '--origin-token-file',
    tokenFile,
  ]);
  edge.show('machine', 'add', MACS.pc1, 'pc1', '--image', 'debian');
  const guest = await new Guest(ROOM_NETWORK, MACS.pc1).logIn('pc1 under dracut, from an edge');
  await guest.expectOutput('grep -o root=nbd: /proc/cmdline', /^root=nbd:$/);
  await guest.expectOutput('ip -4 -o address show scope global', /valid_lft forever/);
  await guest.expectOutput(ONLY_ONE_CONNECTION, /^1$/);
  await expectDaemonInMemory(guest);
  const load = await new Load(guest).start();
  await server.stop('SIGKILL');
  server = await edge.serve();
  await load.expectRecovery('kill -9 of the edge');

  // A shutdown that is under way waits for the server too.
  await load.stop();
  const off = guest.powerOff();
  await guest.waitFor(/poweroff/);
  await server.stop('SIGKILL');
  await sleep(ABSENCE_MS);
  server = await edge.serve();
  await off;
  guest.expectNoDiskError();
  edge.expectCleanDisk('pc1');
  await server.stop();
  await originServer.stop();
}

/** It is locked there, and maps no file of the disk, whose major number is 0x2b. */
async function expectDaemonInMemory(guest: Guest): Promise<void> {
  const folder = '/proc/$(pgrep -ox glassdisk)';
  await guest.expectOutput(`grep VmLck ${folder}/status; grep -c " 2b:" ${folder}/maps`, /^VmLck: [1-9]\d+ kB 0$/);
}

/** A stopped server is to its machines what one in a very slow flush is: its host acknowledges, and it reads nothing. */
async function stall(server: Server, guest: Guest, load: Load): Promise<void> {
  const reconnects = 'dmesg | grep -c "reconnected socket"';
  const before = await guest.run(reconnects);
  await load.stop();
  await guest.run(`${LARGE_WRITE}; sync`);
  server.signal('SIGSTOP');
  await guest.run(`(${LARGE_WRITE} || echo failed) >> /run/failures 2>&1 &`);
  await sleep(STALL_MS);
  // The kernel's table shows timer 4 for a connection whose peer has closed the window. No program has to be read.
  await guest.expectOutput('while read -r a b c d e timer f; do echo $timer; done < /proc/net/tcp', /\b04:/);
  server.signal('SIGCONT');
  await load.start();
  assert.equal(await guest.run(reconnects), before);
  console.log('  a server that stalls for 35 s: the connection was kept');
}

/** One program holds nearly all memory, and another fills the rest with pages that wait for the disk. */
async function underMemoryPressure(guest: Guest, during: () => Promise<void>): Promise<void> {
  const kiB = Number(await guest.run('grep MemAvailable /proc/meminfo | tr -dc 0-9')) - SPARE_KIB;
  const hog = `perl -e 'vec($x, ${kiB} * 1024, 8) = 1; open F, ">/run/full"; sleep'`;
  const writer = 'while :; do dd if=/dev/zero of=/root/large bs=1M count=200; done';
  const hogId = await guest.run(`${hog} > /dev/null 2>&1 & echo $!; until [ -e /run/full ]; do sleep 0.2; done`);
  const writerId = await guest.run(`(${writer}) > /dev/null 2>&1 & echo $!; sleep 2`);
  await guest.expectOutput('grep -E "^(MemAvailable|Dirty)" /proc/meminfo', /^MemAvailable: \d{1,5} kB/);
  await during();
  await guest.run(`kill ${hogId} ${writerId}`);
}

/** As an upgrade does. A daemon that still used the old file would keep the root from being unmounted. */
async function replacePerl(guest: Guest): Promise<void> {
  await guest.expectOutput('cd /usr/bin; cp perl perl.new && rm perl5.* && mv perl.new perl && echo done', /^done$/);
}
