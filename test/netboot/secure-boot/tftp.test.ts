import { once } from 'node:events';
import { PassThrough, Readable } from 'node:stream';
import { expect, onTestFinished, test, vi } from 'vitest';
import { TftpServer } from '../../../src/netboot/secure-boot/tftp.js';
import { expectBytes } from '../../support/lab.js';
import { seeded } from '../../support/random.js';
import { tftpClient } from './tftp-client.js';

const BYTES = seeded(1).bytes(5000);

/** The file /N is the first N of those bytes. */
async function serveFiles(host = '127.0.0.1') {
  const opened = [];
  const server = await TftpServer.start({ host, port: 0 }, async (request) => {
    const sizeBytes = Number(request.path.slice(1));
    if (request.path === '/broken') return { sizeBytes: 9, body: new PassThrough().destroy(new Error('Bad block.')) };
    if (!(sizeBytes >= 0)) throw new Error('No such\0file.');
    const body = Readable.from([0, 700].map((at) => BYTES.subarray(0, sizeBytes).subarray(at, at ? undefined : 700)));
    opened.push({ ...request, body });
    return { sizeBytes, body };
  });
  onTestFinished(() => server.stop());
  return { opened, client: (address) => tftpClient(server.socket.address().port, address) };
}

test.for([
  [0, undefined],
  [2048, undefined],
  [3000, []],
  [3000, ['BLKSIZE', '65464', 'windowsize', '8']],
  [3000, ['blksize', '0', 'tsize']],
  [8 * 300, ['blksize', '8']],
])('%i bytes arrive with the options %j', async ([size, options]) => {
  const { client } = await serveFiles();
  expectBytes(await client().read(`/127.0.0.1/${size}`, options), BYTES.subarray(0, size));
});

test.runIf(process.platform === 'linux')('replies come from the address that was asked, or else from any', async () => {
  const { client, opened } = await serveFiles('0.0.0.0');
  const second = client('127.0.0.2');
  second.ask('/127.0.0.2/1');
  expect((await second.next()).from.address).toBe('127.0.0.2');
  await client().read('/192.0.2.1/1');
  expect(opened).toMatchObject([{ localAddress: '127.0.0.2' }, { host: '192.0.2.1', localAddress: '127.0.0.1' }]);
});

test('lost and repeated packets do no harm, and a silent client is dropped', async () => {
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
  onTestFinished(() => vi.useRealTimers());
  const { client, opened } = await serveFiles();
  const grub = client();
  grub.ask('/127.0.0.1/5000');
  await grub.next();
  // The first acknowledgement is lost. An address that has not answered gets only three times the bytes that it sent.
  vi.advanceTimersByTime(5000);
  for (let repeats = 0; repeats < 4; repeats++) await grub.next();
  grub.ask('/127.0.0.1/5000');
  const options = await grub.next();
  expect(opened).toHaveLength(1);
  options.ack();
  options.ack();
  const first = await grub.next();
  expect(first.block).toBe(1);
  vi.advanceTimersByTime(500);
  expect((await grub.next()).block).toBe(1);
  first.ack();
  first.ack();
  (await grub.next()).ack();
  expect((await grub.next()).block).toBe(3);
  vi.advanceTimersByTime(300_000);
  await vi.waitFor(() => expect(opened[0].body.destroyed).toBe(true));
});

test('a transfer waits long for a busy machine, but not for one that asks anew', async () => {
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
  onTestFinished(() => vi.useRealTimers());
  const { client, opened } = await serveFiles();
  const grub = client();
  grub.ask('/127.0.0.1/5000');
  (await grub.next()).ack();
  const first = await grub.next();
  vi.advanceTimersByTime(30_000);
  first.ack();
  while ((await grub.next()).block !== 2);
  vi.advanceTimersByTime(1000);
  await vi.waitFor(() => {
    grub.ask('/127.0.0.1/5000');
    expect(opened.map(({ body }) => body.destroyed)).toEqual([true, false]);
  });
});

test('one address has few transfers at once, and an error from a client ends its transfer', async () => {
  const { client, opened } = await serveFiles();
  const greedy = client();
  for (let size = 1; size <= 20; size++) greedy.ask(`/127.0.0.1/${size}`);
  const replies = [];
  while (replies.length < 8) replies.push(await greedy.next());
  for (const { from } of replies) greedy.send('\0\x05\0\0closed\0', from.port);
  await Promise.all(opened.map(({ body }) => body.closed || once(body, 'close')));
  await client().read('/127.0.0.1/99');
  expect(opened).toHaveLength(9);
});

test('failures reach the client as errors, and rubbish is ignored', async () => {
  const { client, opened } = await serveFiles();
  const random = seeded(2);
  const noisy = client();
  for (let length = 0; length < 40; length++)
    noisy.send(Buffer.concat([Buffer.of(0, length % 7), random.bytes(length)]));
  for (const text of ['', '\0', '\0\x02/127.0.0.1/1\0octet\0', '\0\x01/127.0.0.1/1\0netascii\0']) noisy.send(text);
  await expect(client().read('/127.0.0.1/x')).rejects.toThrow('No such?file.');
  await expect(client().read('/127.0.0.1/broken')).rejects.toThrow('Bad block.');
  for (const name of ['grub.cfg', '/999.1/1']) await expect(client().read(name)).rejects.toThrow("server's address");
  expect(opened).toEqual([]);
});
