// A client that speaks the protocol byte by byte. Its numbers come from the specification, not from the product.
import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, onTestFinished } from 'vitest';
import { receive } from '../../src/transport/socket-io.js';

export const OPT = {
  exportName: 1,
  abort: 2,
  list: 3,
  startTls: 5,
  info: 6,
  go: 7,
  structured: 8,
  listMeta: 9,
  setMeta: 10,
};
const ERROR = 2 ** 31;
export const REP = {
  ack: 1,
  server: 2,
  info: 3,
  meta: 4,
  unsup: ERROR + 1,
  policy: ERROR + 2,
  invalid: ERROR + 3,
  tlsRequired: ERROR + 5,
  unknown: ERROR + 6,
  shutdown: ERROR + 7,
  tooBig: ERROR + 9,
};
export const CMD = { read: 0, write: 1, disc: 2, flush: 3, trim: 4, cache: 5, zero: 6, status: 7 };
export const ERRNO = { EPERM: 1, EIO: 5, EINVAL: 22, ENOSPC: 28, EOVERFLOW: 75 };

export const be = (bytes, value) =>
  Buffer.from(
    BigInt(value)
      .toString(16)
      .padStart(bytes * 2, '0'),
    'hex',
  );
export const str = (text) => Buffer.concat([be(4, Buffer.byteLength(text)), Buffer.from(text)]);

export function optionBytes(option, ...parts) {
  const payload = Buffer.concat(parts);
  return Buffer.concat([Buffer.from('IHAVEOPT'), be(4, option), be(4, payload.length), payload]);
}

export function requestBytes(command, offset, length, { flags = 0, cookie = 1n } = {}) {
  return Buffer.concat([be(4, 0x25609513), be(2, flags), be(2, command), be(8, cookie), be(8, offset), be(4, length)]);
}

export class Wire {
  static async dial(address, options = {}) {
    const socket = connect({ ...address, noDelay: true, ...options }).on('error', () => {});
    onTestFinished(() => socket.destroy());
    await once(socket, 'connect');
    return Object.assign(new Wire(), { socket });
  }

  static async greet(address, { flags = 3, ...options } = {}) {
    const wire = await Wire.dial(address, options);
    expect((await wire.read(18)).toString('latin1')).toBe('NBDMAGICIHAVEOPT\x00\x03');
    wire.send(be(4, flags));
    return wire;
  }

  static async open(address, name, { structured = false, ...options } = {}) {
    const wire = await Wire.greet(address, options);
    if (structured) {
      await wire.option(OPT.structured);
      await wire.option(OPT.setMeta, str(name), be(4, 1), str('base:allocation'));
    }
    const last = (await wire.go(name)).at(-1);
    expect(last.type, last.data.toString()).toBe(REP.ack);
    return wire;
  }

  send(...parts) {
    this.socket.write(Buffer.concat(parts));
  }

  read(length) {
    return receive(this.socket, length);
  }

  /** Resolves to whatever else came, once the server has closed. */
  async closed() {
    const chunks = [];
    this.socket.on('data', (chunk) => chunks.push(chunk)).resume();
    if (!this.socket.closed) await new Promise((resolve) => this.socket.once('close', resolve));
    return Buffer.concat(chunks);
  }

  /** Resolves to every reply, up to the final one. */
  option(option, ...parts) {
    this.send(optionBytes(option, ...parts));
    return this.optionReplies(option);
  }

  async optionReplies(option) {
    const replies = [];
    do {
      const header = await this.read(20);
      expect([header.readBigUInt64BE(), header.readUInt32BE(8)]).toEqual([0x3e889045565a9n, option]);
      replies.push({ type: header.readUInt32BE(12), data: await this.read(header.readUInt32BE(16)) });
    } while (replies.at(-1).type !== REP.ack && replies.at(-1).type < ERROR);
    return replies;
  }

  go(name, option = OPT.go) {
    return this.option(option, str(name), be(2, 0));
  }

  async list() {
    return (await this.option(OPT.list)).slice(0, -1).map(({ data }) => data.subarray(4).toString());
  }

  /** `dataBytes` is what follows a simple reply that has no error. */
  async reply(dataBytes = 0) {
    const header = await this.read(16);
    const cookie = header.readBigUInt64BE(8);
    if (header.readUInt32BE() === 0x67446698) {
      const error = header.readUInt32BE(4);
      return { cookie, error, data: await this.read(error ? 0 : dataBytes) };
    }
    expect([header.readUInt32BE(), header.readUInt16BE(4)]).toEqual([0x668e33ef, 1]);
    const chunk = header.readUInt16BE(6);
    const data = await this.read((await this.read(4)).readUInt32BE());
    return { cookie, chunk, data, error: chunk === 2 ** 15 + 1 ? data.readUInt32BE() : 0 };
  }

  request(command, offset, length, { payload = Buffer.alloc(0), ...options } = {}) {
    this.send(requestBytes(command, offset, length, options), payload);
    return this.reply(command === CMD.read ? length : 0);
  }

  /** As [length, flags]. */
  async extents(offset, length, flags = 0) {
    const { chunk, data } = await this.request(CMD.status, offset, length, { flags });
    expect(chunk).toBe(5);
    return Array.from({ length: (data.length - 4) / 8 }, (_, at) => [
      data.readUInt32BE(4 + at * 8),
      data.readUInt32BE(8 + at * 8),
    ]);
  }
}
