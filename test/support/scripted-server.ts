// A server that speaks the protocol byte by byte, so that a test can make it say anything.
import { once } from 'node:events';
import { createServer } from 'node:net';
import { onTestFinished } from 'vitest';
import { receive } from '../../src/transport/socket-io.js';
import { MiB } from './lab.js';
import { be, CMD, OPT, REP } from './wire.js';

/** Runs `script` on each connection, and returns the URI of the export `x`. */
export async function scripted(script) {
  const server = createServer({ allowHalfOpen: true }, async (socket) => {
    socket.on('error', () => {});
    try {
      await script(socket);
    } catch {
      // The client has hung up.
      socket.destroy();
    }
  }).listen(0, '127.0.0.1');
  onTestFinished(() => server.close());
  await once(server, 'listening');
  return `nbd://127.0.0.1:${server.address().port}/x`;
}

export const exportInfo = (sizeBytes, flags = 1) => Buffer.concat([be(2, 0), be(8, sizeBytes), be(2, flags)]);
export const blockSizes = (...sizes) => Buffer.concat([be(2, 3), ...sizes.map((size) => be(4, size))]);
export const simpleReply = (cookie, errno) => Buffer.concat([be(4, 0x67446698), be(4, errno), be(8, cookie)]);

export function optionReply(type, payload = Buffer.alloc(0), option = OPT.go) {
  return Buffer.concat([be(8, 0x3e889045565a9n), be(4, option), be(4, type), be(4, payload.length), payload]);
}

export async function nextOption(socket) {
  const header = await receive(socket, 16);
  return { option: header.readUInt32BE(8), data: await receive(socket, header.readUInt32BE(12)) };
}

/** Takes the client up to the end of its first option. */
export async function greet(socket) {
  socket.write('NBDMAGICIHAVEOPT\x00\x03');
  await receive(socket, 4);
  await nextOption(socket);
}

/** An export of zeroes that lists its requests. `answer` gets each, and may call its `reply` with an error number. */
export async function scriptedExport({
  infos = [exportInfo(MiB)],
  answer = (request) => request.command === CMD.disc || request.reply(),
} = {}) {
  const requests = [];
  const uri = await scripted(async (socket) => {
    await greet(socket);
    socket.write(Buffer.concat([...infos.map((info) => optionReply(REP.info, info)), optionReply(REP.ack)]));
    do {
      const header = await receive(socket, 28);
      const command = header.readUInt16BE(6);
      const cookie = header.readBigUInt64BE(8);
      const length = header.readUInt32BE(24);
      const reply = (errno = 0) =>
        socket.write(Buffer.concat([simpleReply(cookie, errno), Buffer.alloc(errno || command ? 0 : length)]));
      const request = { command, cookie, offset: Number(header.readBigUInt64BE(16)), length, reply };
      requests.push(request);
      answer(request, socket);
      if (command === CMD.disc) socket.end();
    } while (!socket.writableEnded);
  });
  return { uri, requests };
}
