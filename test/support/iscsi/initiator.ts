// An iSCSI initiator that shares no code with the target, and can be made to break the rules.
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, onTestFinished } from 'vitest';
import { crc32c } from '../../../src/formats/volumes/ext/crc32c.js';

export const PREFIX = 'iqn.2026-12.internal.glassdisk';
export const SECTOR = 512;
export const NONE = 0xffffffff;
export const OP = { nop: 0, command: 1, manage: 2, login: 3, text: 4, data: 5, logout: 6, immediate: 0x40 };
export const REPLY = { nop: 0x20, status: 0x21, manage: 0x22, dataIn: 0x25, logout: 0x26, r2t: 0x31, reject: 0x3f };
const EMPTY = Buffer.alloc(0);

export const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');
export const number = (bytes, value) => value.toString(16).padStart(2 * bytes, '0');
/** A command of 16 bytes on a range of bytes. */
export const cdb16 = (opcode, offset, length, flags = 0) =>
  hex(`${number(1, opcode)} ${number(1, flags)} ${number(8, offset / SECTOR)} ${number(4, length / SECTOR)} 0000`);
export const textOf = (keys) =>
  Buffer.from(
    Object.entries(keys).reduce((all, [key, value]) => (value === undefined ? all : `${all}${key}=${value}\0`), ''),
  );
export const pairsIn = (bytes) =>
  bytes
    .toString()
    .split('\0')
    .filter(Boolean)
    .map((pair) => pair.split(/=(.*)/s, 2));
export const chapResponse = (hash, id, secret, challenge) =>
  `0x${createHash(hash).update(Buffer.of(id)).update(secret).update(challenge).digest('hex')}`;

function digestOf(bytes) {
  const digest = Buffer.alloc(4);
  digest.writeUInt32LE(~crc32c(bytes) >>> 0);
  return digest;
}

export class Initiator {
  keys = {};
  digests = { header: false, data: false };
  /** Starts near the end, so that every session of any length wraps around. */
  commandNumber = NONE - 3;
  lastTag = 0;
  /** The PDUs that belong to no command under way. */
  unclaimed = [];
  handlers = new Map();
  input = EMPTY;
  wakers = [];

  static async connect({ port }, { localAddress, isid = randomBytes(6) } = {}) {
    const socket = connect({ host: '127.0.0.1', port, localAddress, noDelay: true });
    onTestFinished(() => socket.destroy());
    await once(socket, 'connect');
    const initiator = Object.assign(new Initiator(), { socket, isid });
    socket.on('error', () => {}).on('data', (bytes) => initiator.take(bytes));
    initiator.closed = new Promise((resolve) => socket.on('close', resolve)).then(() => {
      for (const handler of initiator.handlers.values()) handler(undefined);
      initiator.wake();
    });
    return initiator;
  }

  /** `target` is what follows the prefix, or nothing for a discovery session. A refusal has the login's `status`. */
  static async login(address, target, { keys = {}, chap, name = 'iqn.2026-01.test:pc', ...options } = {}) {
    const initiator = await Initiator.connect(address, options);
    const session = target ? { TargetName: `${PREFIX}:${target}` } : { SessionType: 'Discovery' };
    const first = await initiator.negotiate(0x81, {
      InitiatorName: name,
      ...session,
      AuthMethod: chap ? 'CHAP,None' : 'None',
    });
    if (first.AuthMethod === 'CHAP') await initiator.authenticate(chap);
    const agreed = await initiator.negotiate(0x87, { MaxRecvDataSegmentLength: 262144, ...keys });
    initiator.offered = { MaxRecvDataSegmentLength: 262144, ...keys };
    initiator.keys = { ImmediateData: 'Yes', FirstBurstLength: 65536, MaxBurstLength: 262144, ...agreed };
    initiator.digests = { header: agreed.HeaderDigest === 'CRC32C', data: agreed.DataDigest === 'CRC32C' };
    return initiator;
  }

  async negotiate(flags, keys, words = {}) {
    const text = Buffer.isBuffer(keys) ? keys : textOf(keys);
    this.send(OP.login | OP.immediate, flags, { 8: this.isid, ...words }, text);
    const reply = await this.next();
    const status = reply.header.readUInt16BE(36);
    if (status !== 0) throw Object.assign(new Error(`Login status ${number(2, status)}`), { status });
    this.loginFlags = reply.flags;
    return Object.fromEntries(pairsIn(reply.data));
  }

  /** `more` makes further keys of the target's challenge. */
  async authenticate({ name, secret, algorithm = 5, hash = 'md5', more = () => ({}) }) {
    const { CHAP_I, CHAP_C } = await this.negotiate(0x81, { CHAP_A: `99,${algorithm}` });
    const CHAP_R = chapResponse(hash, Number(CHAP_I), secret, hex(CHAP_C.slice(2)));
    this.proof = await this.negotiate(0x81, { CHAP_N: name, CHAP_R, ...more(CHAP_C) });
  }

  /** `words` has the header's fields by their offsets, each a 32-bit number or bytes. */
  encode(opcode, flags, words = {}, data = EMPTY) {
    const header = Buffer.alloc(48);
    header.set([opcode, flags]);
    header.writeUIntBE(data.length, 5, 3);
    if (opcode !== OP.data) header.writeUInt32BE(this.commandNumber, 24);
    if (opcode !== OP.data && !(opcode & OP.immediate) && !(24 in words))
      this.commandNumber = (this.commandNumber + 1) >>> 0;
    for (const [at, value] of Object.entries(words)) {
      if (Buffer.isBuffer(value)) value.copy(header, Number(at));
      else header.writeUInt32BE(value >>> 0, Number(at));
    }
    const padded = Buffer.concat([data, Buffer.alloc(-data.length & 3)]);
    const dataDigest = this.digests.data && data.length > 0 ? digestOf(padded) : EMPTY;
    return Buffer.concat([header, this.digests.header ? digestOf(header) : EMPTY, padded, dataDigest]);
  }

  send(...pdu) {
    this.socket.write(this.encode(...pdu));
  }

  /** Sends a request with a new tag, and returns the next PDU that has that tag. */
  ask(opcode, flags, words = {}, data = EMPTY) {
    const tag = ++this.lastTag;
    this.send(opcode, flags, { 16: tag, ...words }, data);
    return this.next((pdu) => pdu.tag === tag);
  }

  async next(matches = () => true) {
    for (;;) {
      const at = this.unclaimed.findIndex(matches);
      if (at >= 0) return this.unclaimed.splice(at, 1)[0];
      if (this.socket.closed) throw new Error('The target closed the connection.');
      await new Promise((resolve) => this.wakers.push(resolve));
    }
  }

  /** Once this is answered, the target has seen all that was sent before. */
  ping(data = EMPTY) {
    return this.ask(OP.nop | OP.immediate, 0x80, { 20: NONE }, data);
  }

  async manage(action, words = {}) {
    return (await this.ask(OP.manage | OP.immediate, 0x80 | action, { 20: NONE, ...words })).header[2];
  }

  /** Sends a write without any data, and returns its tag. The R2T is left for `next`. */
  beginWrite(offset, length) {
    this.send(OP.command, 0xa1, { 16: ++this.lastTag, 20: length, 32: cdb16(0x8a, offset, length) });
    return this.lastTag;
  }

  answerR2t({ header, tag }, data, segmentBytes = Number(this.keys.MaxRecvDataSegmentLength)) {
    const [from, length] = [header.readUInt32BE(40), header.readUInt32BE(44)];
    expect(length).toBeLessThanOrEqual(Number(this.keys.MaxBurstLength));
    for (let at = 0; at < length; at += segmentBytes) {
      const end = Math.min(length, at + segmentBytes);
      const words = { 16: tag, 20: header.readUInt32BE(20), 36: at / segmentBytes, 40: from + at };
      this.send(OP.data, end === length ? 0x80 : 0, words, data.subarray(from + at, from + end));
    }
  }

  /** Resolves to the status, the sense as 0xKKCCQQ, the data, and the residual, which is negative for an underflow. */
  command(cdb, { reads = 0, data = EMPTY, lun = 0, ordered = false } = {}) {
    const tag = ++this.lastTag;
    const flags = 0x80 | (reads > 0 ? 0x40 : 0) | (data.length > 0 ? 0x20 : 0) | (ordered ? 2 : 1);
    const immediate = data.subarray(0, this.keys.ImmediateData === 'Yes' ? Number(this.keys.FirstBurstLength) : 0);
    this.send(OP.command, flags, { 8: lun << 16, 16: tag, 20: reads || data.length, 32: cdb }, immediate);
    const parts = [];
    return new Promise((resolve, reject) => {
      if (this.socket.closed) reject(new Error('The target closed the connection.'));
      this.handlers.set(tag, (pdu) => {
        if (!pdu) return reject(new Error('The target closed the connection.'));
        if (pdu.opcode === REPLY.r2t) return this.answerR2t(pdu, data);
        if (pdu.opcode === REPLY.dataIn) parts.push(pdu);
        if (pdu.opcode === REPLY.dataIn && !(pdu.flags & 1)) return;
        this.handlers.delete(tag);
        const senseData = pdu.opcode === REPLY.status ? pdu.data.subarray(2) : EMPTY;
        resolve({
          status: pdu.header[3],
          senseData,
          sense: senseData.length > 0 ? (senseData[2] << 16) | senseData.readUInt16BE(12) : 0,
          residual: pdu.header.readUInt32BE(44) * (pdu.flags & 2 ? -1 : 1),
          parts,
          data: Buffer.concat(parts.map((part) => part.data)),
        });
      });
    });
  }

  async succeed(cdb, options) {
    const { status, sense, data } = await this.command(cdb, options);
    if (status !== 0) throw new Error(`SCSI status ${number(1, status)}, sense ${number(3, sense)}`);
    return data;
  }

  // From here to `cache`, as an NbdClient for whole sectors.

  read(offset, length) {
    return this.succeed(cdb16(0x88, offset, length), { reads: length });
  }

  write(offset, data, { fua } = {}) {
    return this.succeed(cdb16(0x8a, offset, data.length, fua ? 8 : 0), { data });
  }

  zero(offset, length, { allocate } = {}) {
    return this.succeed(cdb16(0x93, offset, length, allocate ? 0 : 8), { data: Buffer.alloc(SECTOR) });
  }

  /** It leaves partial blocks out, since UNMAP would zero them. */
  trim(offset, length) {
    const from = Math.ceil(offset / 4096) * 4096;
    const to = offset + length === this.sizeBytes ? this.sizeBytes : Math.floor((offset + length) / 4096) * 4096;
    return this.unmap(from < to ? [[from, to - from]] : []);
  }

  flush() {
    return this.succeed(cdb16(0x91, 0, 0));
  }

  cache(offset, length) {
    return this.succeed(cdb16(0x90, offset, length));
  }

  unmap(ranges) {
    const entries = ranges.map(
      ([offset, length]) => `${number(8, offset / SECTOR)}${number(4, length / SECTOR)}00000000`,
    );
    const data = hex(
      `${number(2, 16 * ranges.length + 6)} ${number(2, 16 * ranges.length)} 00000000 ${entries.join('')}`,
    );
    return this.succeed(hex(`42 00 00000000 00 ${number(2, data.length)} 00`), { data });
  }

  /** Returns the pairs of SendTargets, from all the pieces of the answer. */
  async sendTargets(wanted = 'All') {
    const pieces = [await this.ask(OP.text, 0x80, { 20: NONE }, textOf({ SendTargets: wanted }))];
    while (!(pieces.at(-1).flags & 0x80))
      pieces.push(await this.ask(OP.text, 0x80, { 16: this.lastTag--, 20: pieces.at(-1).header.readUInt32BE(20) }));
    return pairsIn(Buffer.concat(pieces.map(({ data }) => data)));
  }

  async logout() {
    const { header } = await this.ask(OP.logout | OP.immediate, 0x80);
    expect(header[2]).toBe(0);
    await this.closed;
  }

  take(bytes) {
    this.input = this.input.length > 0 ? Buffer.concat([this.input, bytes]) : bytes;
    while (this.input.length >= 48) {
      const { input, digests } = this;
      const [length, dataAt] = [input.readUIntBE(5, 3), digests.header ? 52 : 48];
      const paddedEnd = dataAt + length + (-length & 3);
      const end = paddedEnd + (digests.data && length > 0 ? 4 : 0);
      if (input.length < end) break;
      this.input = input.subarray(end);
      const header = input.subarray(0, 48);
      if (digests.header) expect(input.subarray(48, 52)).toEqual(digestOf(header));
      if (end > paddedEnd) expect(input.subarray(paddedEnd, end)).toEqual(digestOf(input.subarray(dataAt, paddedEnd)));
      const data = input.subarray(dataAt, dataAt + length);
      const pdu = { opcode: header[0], flags: header[1], tag: header.readUInt32BE(16), header, data };
      this.window = ((header.readUInt32BE(32) - header.readUInt32BE(28)) | 0) + 1;
      if (this.handlers.has(pdu.tag)) this.handlers.get(pdu.tag)(pdu);
      else this.unclaimed.push(pdu);
    }
    this.wake();
  }

  wake() {
    for (const resolve of this.wakers.splice(0)) resolve();
  }
}

/** Logs in to a disk that is named as for NBD, and learns its size. */
export async function openDisk(address, exportName, options) {
  const initiator = await Initiator.login(address, exportName.replaceAll('/', ':'), options);
  const capacity = await initiator.succeed(hex('9e 10 0000000000000000 00000020 0000'), { reads: 32 });
  return Object.assign(initiator, { sizeBytes: (Number(capacity.readBigUInt64BE()) + 1) * SECTOR });
}
