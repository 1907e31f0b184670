import { expect, test } from 'vitest';
import { checkStore } from '../../src/backup/recovery/check.js';
import { cdb16, Initiator, NONE, OP, PREFIX, textOf } from '../support/iscsi/initiator.js';
import { startIscsiLab } from '../support/iscsi/targets.js';
import { eventually, expectBytes, MiB } from '../support/lab.js';
import { seeded } from '../support/random.js';

const SEEDS = Number(process.env.GLASSDISK_FUZZ_SEEDS ?? 200);
const EDGES = [0, 1, 8, 24, 511, 512, 4096, 65_536, MiB, 2 ** 24 - 1, 2 ** 31, NONE];
const OPCODES = Buffer.from('0003080a121a1b25282a2e2f343541425a888a8e8f9091939e9ea0a3a8aaaeaf', 'hex');
const VALUES = {
  InitiatorName: ['a', ''],
  SessionType: ['Normal', 'Discovery'],
  AuthMethod: ['CHAP', 'None', ','],
  CHAP_A: ['5', '7', '__proto__'],
  CHAP_N: ['one', 'constructor'],
  CHAP_R: ['0x00', '0b====', '0x'],
  CHAP_I: ['1', '256'],
  CHAP_C: ['0x1', '0bAA=='],
  HeaderDigest: ['CRC32C', 'None'],
  MaxBurstLength: ['512', '0x', '1e3', '9'.repeat(400)],
  MaxRecvDataSegmentLength: ['512', '-1'],
  SendTargets: ['All', '', 'x'],
  toString: ['1'],
};

function mutate(random, bytes) {
  for (let left = random.pick([0, 0, 1, 2]); left > 0; left--) {
    const at = random.below(Math.min(bytes.length, random.pick([48, bytes.length])) - 3);
    if (random.chance(0.5)) bytes[at] = random.below(256);
    else bytes.writeUInt32BE(random.pick(EDGES), at);
  }
  return bytes;
}

function randomText(random, always = {}) {
  const keys = Object.entries(VALUES).filter(() => random.chance(0.1));
  return textOf({ ...always, ...Object.fromEntries(keys.map(([key, values]) => [key, random.pick(values)])) });
}

/** A login that would succeed as far as CHAP's response, before it is mutated. */
function randomLogin(random, initiator, index) {
  const steps = [
    { InitiatorName: 'a', TargetName: `${PREFIX}:alpha`, AuthMethod: random.pick(['CHAP', 'None']) },
    { CHAP_A: 5 },
    { CHAP_N: 'one', CHAP_R: '0x00' },
  ];
  const flags = random.pick([0x81, 0x81, 0x83, 0x87, 0x00, 0x40, 0x04]);
  return initiator.encode(OP.login | OP.immediate, flags, {}, randomText(random, steps[index]));
}

function randomRequest(random, initiator, index) {
  const length = 512 * random.below(20);
  const [tag, earlier] = [index + 10, 10 + random.below(index + 1)];
  const sparse = (size) =>
    random.bytes(size).map((byte) => (random.chance(0.8) ? 0 : byte & random.pick([1, 16, 255])));
  const command = () => {
    const cdb = random.chance(0.5)
      ? cdb16(random.pick([0x88, 0x8a, 0x8f, 0x93]), length, length)
      : sparse(16).fill(random.pick(OPCODES), 0, 1);
    const expected = random.pick([length, length, 512, random.pick(EDGES)]);
    const flags = random.pick([0xc1, 0xa1, 0xa1, 0xa2, 0x81]);
    const data = flags & 0x20 && random.chance(0.6) ? sparse(Math.min(expected, 2048)) : undefined;
    return initiator.encode(OP.command, flags, { 16: tag, 20: expected, 32: cdb }, data);
  };
  return random.pick([
    ...Array(8).fill(command),
    () => initiator.encode(OP.data, random.pick([0, 0x80]), { 16: earlier, 20: 1 }, random.bytes(length)),
    () => initiator.encode(OP.manage | OP.immediate, 0x80 | random.below(10), { 16: tag, 20: earlier }),
    () => initiator.encode(OP.text, random.pick([0x80, 0x40]), { 16: tag, 20: NONE }, randomText(random)),
    () => initiator.encode(random.pick([OP.nop, OP.logout, 0x10]), 0x80, { 16: tag }, random.bytes(random.below(9))),
  ])();
}

test.for(['login', 'session'])('the %s survives seeded mutants, and no other disk is touched', async (phase) => {
  const chap = new Map([['one', { name: 'one', secret: 'hush-hush-111' }]]);
  const { server, store, apps } = await startIscsiLab({ chap });
  const bystander = await server.login('beta');
  for (let seed = 0; seed < SEEDS; seed++) {
    const random = seeded(seed);
    const keys = { DataDigest: seed % 5 === 0 ? 'CRC32C' : 'None' };
    const initiator = await (phase === 'login'
      ? Initiator.connect(server.portal)
      : Initiator.login(server.portal, 'alpha', { keys }));
    const [make, count] = phase === 'login' ? [randomLogin, 4] : [randomRequest, 30];
    const pdus = Array.from({ length: count }, (_, index) => make(random, initiator, index));
    // A mutant may switch digests on, so the answers are not parsed.
    initiator.take = () => {};
    initiator.socket.end(Buffer.concat(pdus.map((pdu) => (random.chance(4 / count) ? mutate(random, pdu) : pdu))));
    await initiator.closed;
  }
  await eventually(() =>
    expect([server.stats().connections, server.listeners.context.budget.totalBytes]).toEqual([1, 0]),
  );
  expectBytes(await bystander.read(0, MiB), apps);
  expect((await checkStore(store)).problems).toEqual([]);
  // The target's own errors name the initiator, a key or a name. A slip of a parser would not.
  const causes = new Set(store.lines.map((line) => line.replace(/^Closed the connection from [\d.]+: /, '')));
  expect(causes.size).toBeGreaterThan(5);
  expect(
    [...causes].filter((cause) => !/^(its? |a header|A login|There is no|The token|"|\w+ must be)/i.test(cause)),
  ).toEqual([]);
});
