import { existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { expectBytes, MiB, scratch, startLab } from '../../support/lab.js';
import { be, CMD, ERRNO, OPT, optionBytes, REP, requestBytes, str, Wire } from '../../support/wire.js';

const FLAGS = 0b101_0110_1101;
const DONT_FRAGMENT = 1 << 7;

test.for([
  [1, 124],
  [3, 0],
  [0, 124],
])('EXPORT_NAME with client flags %i is padded with %i zeroes', async ([flags, zeroes]) => {
  const { server, apps } = await startLab();
  const wire = await Wire.greet(server.address, { flags });
  wire.send(optionBytes(OPT.exportName, Buffer.from('alpha')));
  expect(await wire.read(10 + zeroes)).toEqual(Buffer.concat([be(8, MiB), be(2, FLAGS), Buffer.alloc(zeroes)]));
  expectBytes((await wire.request(CMD.read, 3, 100)).data, apps.subarray(3, 103));
});

test('EXPORT_NAME of an unknown user closes the connection', async () => {
  const wire = await Wire.greet((await startLab()).server.address);
  wire.send(optionBytes(OPT.exportName, Buffer.from('nobody')));
  expect(await wire.closed()).toHaveLength(0);
});

test('INFO and GO give the same size, flags and block sizes', async () => {
  const wire = await Wire.greet((await startLab()).server.address);
  await wire.option(OPT.structured);
  for (const option of [OPT.info, OPT.go]) {
    expect(await wire.option(option, str('/alpha'), be(2, 2), be(2, 3), be(2, 999))).toEqual([
      { type: REP.info, data: Buffer.concat([be(2, 0), be(8, MiB), be(2, FLAGS | DONT_FRAGMENT)]) },
      { type: REP.info, data: Buffer.concat([be(2, 3), be(4, 1), be(4, 4096), be(4, 32 * MiB)]) },
      { type: REP.ack, data: Buffer.alloc(0) },
    ]);
  }
});

test('LIST names the users, and ABORT is acknowledged', async () => {
  const wire = await Wire.greet((await startLab()).server.address);
  expect(await wire.list()).toEqual(['alpha', 'beta']);
  expect((await wire.option(OPT.abort))[0].type).toBe(REP.ack);
  expect(await wire.closed()).toHaveLength(0);
});

test('a refusal names its cause and ends with a full stop, and the handshake goes on', async () => {
  const { server, store } = await startLab();
  const wire = await Wire.greet(server.address);
  for (const [name, cause] of [
    ['nobody', 'There is no disk named "nobody".'],
    ['', 'No export was named.'],
    ['alpha/', 'is not DISK or DISK/TOKEN'],
    ['../catalog.db', 'There is no disk named "..".'],
    ['//alpha', 'There is no disk named "".'],
    ["x' OR '1'='1\n", 'There is no disk named'],
  ]) {
    const [{ type, data }] = await wire.go(name);
    expect([type, data.toString().at(-1)]).toEqual([REP.unknown, '.']);
    expect(data.toString()).toContain(cause);
  }
  expect(store.lines.join('')).not.toContain('\n');
  expect((await wire.go('alpha')).at(-1).type).toBe(REP.ack);
});

test("a malformed option gets the specification's error, and the handshake goes on", async () => {
  const wire = await Wire.greet((await startLab()).server.address);
  for (const [type, option, ...payload] of [
    [REP.unsup, 999, Buffer.alloc(5000)],
    [REP.policy, OPT.startTls],
    [REP.invalid, OPT.list, be(1, 0)],
    [REP.invalid, OPT.structured, be(1, 0)],
    [REP.invalid, OPT.go],
    [REP.invalid, OPT.go, be(4, 2 ** 32 - 1), be(2, 0)],
    [REP.invalid, OPT.go, str('alpha'), be(2, 1)],
    [REP.invalid, OPT.info, str('alpha'), be(2, 0), be(1, 0)],
    [REP.tooBig, OPT.go, str('a'.repeat(4097)), be(2, 0)],
    [REP.invalid, OPT.setMeta, str('alpha'), be(4, 0)],
    [REP.invalid, OPT.listMeta, str('alpha'), be(4, 2 ** 32 - 1)],
  ]) {
    expect((await wire.option(option, ...payload))[0].type, `option ${option}`).toBe(type);
  }
  expect((await wire.go('alpha')).at(-1).type).toBe(REP.ack);
});

test('an oversized option is refused before its payload is read', async () => {
  const wire = await Wire.greet((await startLab()).server.address);
  wire.send(Buffer.from('IHAVEOPT'), be(4, OPT.go), be(4, 2 ** 32 - 1));
  const [{ type, data }] = await wire.optionReplies(OPT.go);
  expect([type, data.toString()]).toEqual([REP.tooBig, 'An option may be at most 65536 bytes long.']);
  await wire.closed();
});

test('unknown client flags or a wrong magic number close the connection', async () => {
  const { server } = await startLab();
  expect(await (await Wire.greet(server.address, { flags: 7 })).closed()).toHaveLength(0);
  const wire = await Wire.greet(server.address);
  wire.send(Buffer.alloc(16, 1));
  expect(await wire.closed()).toHaveLength(0);
});

test('base:allocation is listed by wildcard, and selected only by name and for one export', async () => {
  const wire = await Wire.greet((await startLab()).server.address);
  await wire.option(OPT.structured);
  const contexts = async (option, ...queries) => {
    const replies = await wire.option(option, str('alpha'), be(4, queries.length), ...queries.map(str));
    return replies.slice(0, -1).map(({ data }) => data.subarray(4).toString());
  };
  expect(await contexts(OPT.listMeta)).toEqual(['base:allocation']);
  expect(await contexts(OPT.listMeta, 'base:')).toEqual(['base:allocation']);
  expect(await contexts(OPT.setMeta, 'base:')).toEqual([]);
  expect(await contexts(OPT.setMeta, 'qemu:x', 'base:allocation')).toEqual(['base:allocation']);
  await wire.go('beta');
  expect((await wire.request(CMD.status, 0, 4096)).error).toBe(ERRNO.EINVAL);
});

test.for([1, 1000])('a whole session works in pieces of %i bytes, without waiting for replies', async (pieceBytes) => {
  const wire = await Wire.dial((await startLab()).server.address);
  const session = Buffer.concat([
    be(4, 3),
    optionBytes(OPT.exportName, Buffer.from('alpha')),
    requestBytes(CMD.write, 0, 5),
    Buffer.from('hello'),
    requestBytes(CMD.disc, 0, 0),
  ]);
  for (let at = 0; at < session.length; at += pieceBytes) {
    wire.send(session.subarray(at, at + pieceBytes));
    await new Promise((resolve) => setTimeout(resolve, 1));
  }
  expect((await wire.closed()).subarray(28)).toEqual(Buffer.concat([be(4, 0x67446698), be(4, 0), be(8, 1)]));
});

test('a Unix socket serves too, is private, and is removed at the end', async () => {
  const path = join(scratch(), 'a b.sock');
  const { server, apps } = await startLab({ listen: [{ path }] });
  expectBytes(await (await server.connect('alpha')).read(0, MiB), apps);
  expect(statSync(path).mode & 0o077).toBe(0);
  await server.stop();
  expect(existsSync(path)).toBe(false);
});
