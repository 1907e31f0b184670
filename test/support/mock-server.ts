import { onTestFinished } from 'vitest';
import { nbdProtocol } from '../../src/nbd/server/nbd-protocol.js';
import { formatUri } from '../../src/nbd/uri.js';
import { BlockServer } from '../../src/transport/server.js';
import { ownPort } from './lab.js';

/** The protocol alone, over a device that reads as `bytes` unless the test gives it other methods. */
export async function serveDevice(bytes, methods = {}, { port, protocol = nbdProtocol(), ...options } = {}) {
  const counts = { lent: 0, attached: 0, readBytes: 0 };
  const lend = (offset, length) => {
    counts.lent += length;
    counts.readBytes += length;
    const release = () => {
      counts.lent -= length;
    };
    return { chunks: [bytes.subarray(offset, offset + length)], release };
  };
  const device = {
    sizeBytes: bytes.length,
    readOnly: false,
    read: (offset, length, done) => done(null, lend(offset, length)),
    write: (_offset, _data, done) => done(null),
    flush: (done) => done(null),
    ...methods,
  };
  const disconnects = [];
  const attach = async (_name, _peer, disconnect) => {
    disconnects.push(disconnect);
    counts.attached++;
    return { device, detach: () => counts.attached-- };
  };
  const lines = [];
  const server = new BlockServer({
    exports: { list: () => [], describe: () => device, attach },
    log: (line) => lines.push(line),
    ...options,
  });
  const address = await server.listen({ host: '127.0.0.1', port: port ?? (await ownPort()) }, protocol);
  onTestFinished(() => server.stop());
  return { server, address, uri: formatUri(address, 'disk'), counts, lines, lend, disconnects };
}
