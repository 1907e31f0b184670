// What many clients, bad clients and a huge disk cost the server in memory and descriptors.
import { connect, type Socket } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { printColumns } from '../src/cli/output.js';
import { NbdClient } from '../src/nbd/client/client.js';
import { negotiate } from '../src/nbd/client/handshake.js';
import { Magic, u32, u64 } from '../src/nbd/protocol.js';
import { parseUri } from '../src/nbd/uri.js';
import { MiB } from './contenders.js';
import { clientLoad } from './load.js';
import { descriptorCount, glassdisk, memoryMiB, serveStore } from './processes.js';

const DATA_BYTES = 64 * MiB;
const STALLED_CLIENTS = 20;
/** Long enough for a whole batch to be mined. */
const OVERLOAD_SECONDS = 45;

export async function benchFootprint(folder: string): Promise<void> {
  console.log('One server with a full 16 MiB cache, step after step.\n');
  const store = join(folder, 'store');
  glassdisk(store, 'user', 'create', 'user', '--blank', '10TiB');
  glassdisk(store, 'user', 'create', 'busy', '--blank', '1GiB');
  const { uri, pid, stop } = await serveStore(store, 'user', '--cache', '16MiB');
  const rows = [['', 'resident MiB', 'descriptors']];
  const note = async (step: string): Promise<void> => {
    await sleep(500);
    rows.push([step, `${memoryMiB(pid, 'VmRSS')}`, `${descriptorCount(pid)}`]);
  };

  const client = await NbdClient.connect(uri);
  const data = Buffer.alloc(MiB, 1);
  for (let offset = 0; offset < DATA_BYTES; offset += MiB) {
    await client.write(offset, data);
    await client.read(offset, MiB);
  }
  await note('warmed up');
  await useWholeDisk(client);
  await note('10 TiB disk trimmed, then written in 10,240 places');

  for (const round of ['10,000', '20,000', '30,000']) {
    for (let cycle = 0; cycle < 10_000; cycle++) await (await connectAndRead(uri)).close();
    await note(`${round} connect cycles`);
  }
  for (const round of ['once', 'twice', 'three times']) {
    const crowd = await Promise.all(Array.from({ length: 1000 }, () => connectAndRead(uri)));
    await note(`1,000 clients at once, ${round}`);
    await Promise.all(crowd.map((each) => each.close()));
  }
  await note('all gone');

  const smallReads = { name: '', requestBytes: 4096, depth: 8 };
  const { rate: alone } = await clientLoad(uri, smallReads, 1);
  const stalled = await Promise.all(Array.from({ length: STALLED_CLIENTS }, () => askAndNeverRead(uri)));
  const { rate: beside } = await clientLoad(uri, smallReads, 1);
  await note(`${STALLED_CLIENTS} clients that ask for 4 GiB each and never read`);
  for (const socket of stalled) socket.destroy();

  const busy = new URL('busy', uri).href;
  const overload = (_: unknown, index: number): Promise<unknown> =>
    clientLoad(busy, { name: '', requestBytes: MiB, depth: 4, write: index % 2 === 0 }, OVERLOAD_SECONDS);
  await Promise.all(Array.from({ length: 60 }, overload));
  await note(`60 clients reading and writing 1 GiB flat out for ${OVERLOAD_SECONDS} s`);
  printColumns(rows);
  console.log(
    `\nBeside those that never read, another client kept ${((100 * beside) / alone).toFixed(0)}% of its rate.`,
  );
  console.log(`Peak resident memory: ${memoryMiB(pid, 'VmHWM')} MiB.`);
  await client.close();
  await stop();
}

async function connectAndRead(uri: string): Promise<NbdClient> {
  const client = await NbdClient.connect(uri);
  await client.read(0, 4096);
  return client;
}

async function useWholeDisk(client: NbdClient): Promise<void> {
  const { sizeBytes } = client;
  const sector = Buffer.alloc(512, 2);
  for (let at = DATA_BYTES; at < sizeBytes; at += 2 ** 31) await client.trim(at, Math.min(2 ** 31, sizeBytes - at));
  for (let end = 2 ** 30; end <= sizeBytes; end += 2 ** 30) await client.write(end - sector.length, sector);
  await client.flush();
  if (!sector.equals(await client.read(sizeBytes - sector.length, sector.length)))
    throw new Error('The last sector is wrong');
}

async function askAndNeverRead(uri: string): Promise<Socket> {
  const { address, exportName } = parseUri(uri);
  const socket = connect(address).on('error', () => {});
  await negotiate(socket, exportName);
  const read = Buffer.concat([u32(Magic.request), u32(0), u64(1), u64(0), u32(32 * MiB)]);
  socket.write(Buffer.concat(Array(128).fill(read)));
  return socket;
}
