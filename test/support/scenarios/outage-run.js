// Takes machines off the network under a running server, and prints as JSON what became of each.
// It must run in a network namespace of its own. Its argument is the folder for a new store.
import { execFile, execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { choosePolicy } from '../../../dist/cache/policy-selection/policy-choice.js';
import { NbdClient } from '../../../dist/nbd/client/client.js';
import { AskingMachines } from '../../../dist/netboot/machines/asking.js';
import { DiskServer } from '../../../dist/server/disk-server.js';
import { createUser } from '../../../dist/store/operations/create-user.js';
import { Store } from '../../../dist/store/store.js';
import { ProbeRounds } from '../../../dist/transport/keepalive.js';
import { tcpStateOf } from '../../../dist/transport/tcp-state.js';

/** Longer than the ten probes, a second apart, after which Node's own keepalive ends a connection. */
const OUTAGE_MS = 13_000;
const NOTE = 'written before';

execFileSync('ip', ['link', 'set', 'lo', 'up']);
execFileSync('nft', ['add table inet lab; add chain inet lab input { type filter hook input priority 0; }']);
execFileSync('nft', ['add set inet lab gone { type ipv4_addr; }']);
execFileSync('nft', ['add rule inet lab input ip daddr @gone drop']);
const nft = (command) => promisify(execFile)('nft', [command]);
/** Nothing reaches the machine any more, and so it answers nothing. */
const unplug = (address) => nft(`add element inet lab gone { ${address} }`);
const plugIn = (address) => nft(`delete element inet lab gone { ${address} }`);

const store = new Store(process.argv[2], { log() {} });
const server = await DiskServer.start(store, {
  listen: [{ host: '127.0.0.1', port: 10809 }],
  cacheBytes: 2 ** 22,
  graceMs: 600_000,
  policy: choosePolicy('lru', {}),
});
const open = (user, localAddress) => NbdClient.connect(`nbd://127.0.0.1/${user}`, { localAddress });
const readNote = async (client) => (await client.read(0, NOTE.length)).toString();
const askFor = (user) => open(user, '127.0.0.99').then(readNote, ({ message }) => message);

async function boot(user, address) {
  await createUser(store, user, { blankBytes: 2 ** 20 });
  const client = await open(user, address);
  await client.write(0, Buffer.from(NOTE));
  // Or the reply would still be waiting for its delayed acknowledgement.
  await sleep(300);
  return client;
}

/** The accepting end of a bare connection from `address`, with a round of probes every `roundMs`. */
async function watched(address, roundMs) {
  const listener = createServer().listen(0, '127.0.0.1');
  await once(listener, 'listening');
  connect({ host: '127.0.0.1', port: listener.address().port, localAddress: address }).on('error', () => {});
  const [socket] = await once(listener, 'connection');
  return { socket, watch: new ProbeRounds(roundMs).watch(socket.resume()) };
}

async function until(check) {
  for (let turn = 0; turn < 600 && !check(); turn++) await sleep(100);
  return check();
}

const scenes = {
  async idle(address) {
    const client = await boot('idle', address);
    const rival = await askFor('idle');
    await unplug(address);
    await sleep(OUTAGE_MS);
    await plugIn(address);
    return { rival, holder: await readNote(client) };
  },
  async briefOutage(address) {
    const client = await boot('brief', address);
    await unplug(address);
    const rival = askFor('brief');
    await sleep(2000);
    await plugIn(address);
    return { rival: await rival, holder: await readNote(client) };
  },
  async vanished(address) {
    await boot('vanished', address);
    await open('vanished', address);
    await unplug(address);
    return askFor('vanished');
  },
  async vanishedWhileReading(address) {
    const client = await boot('reading', address);
    await unplug(address);
    client.read(0, 65_536).catch(() => {});
    await sleep(300);
    return askFor('reading');
  },
  async vanishedBeforeCommand(address) {
    await boot('wanted', address);
    await unplug(address);
    await server.exports.servedDisk('wanted').vacate({});
    return server.exports.connections().filter(({ user }) => user === 'wanted');
  },
  async probedInOutage(address) {
    const { socket } = await watched(address, 1200);
    socket.on('error', () => {});
    await unplug(address);
    await sleep(OUTAGE_MS);
    return { destroyed: socket.destroyed, probed: (await tcpStateOf(socket))?.unanswered > 0 };
  },
  async silentAndBack(address) {
    const { socket, watch } = await watched(address, 1200);
    const before = watch.isSilent;
    await unplug(address);
    const unplugged = await until(() => watch.isSilent);
    await plugIn(address);
    return { before, unplugged, back: await until(() => !watch.isSilent), destroyed: socket.destroyed };
  },
  async asking(address) {
    // A network of this namespace's own, on which nobody answers ARP.
    for (const step of [
      'link add here type veth peer name there',
      'addr add 192.0.2.1/24 dev here',
      'link set there up',
      'link set here up',
    ])
      execFileSync('ip', step.split(' '));
    const asking = new AskingMachines();
    await unplug(address);
    asking.add('ignoring', address);
    asking.add('off', '192.0.2.2');
    await until(() => !asking.addressOf('off'));
    return { ignoring: asking.addressOf('ignoring') === address, off: asking.addressOf('off') ?? null };
  },
  async neverAskedFor(address) {
    const { socket } = await watched(address, 150);
    await unplug(address);
    return (await once(socket, 'error'))[0].code;
  },
};

const outcomes = Object.entries(scenes).map(async ([name, play], index) => [
  name,
  await play(`127.0.0.${index + 2}`).catch(({ message }) => `failed: ${message}`),
]);
process.stdout.write(JSON.stringify(Object.fromEntries(await Promise.all(outcomes))), () => process.exit());
