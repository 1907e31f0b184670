import { expect, test, vi } from 'vitest';
import { UserExports } from '../../../src/server/user-exports.js';
import { createUser } from '../../../src/store/operations/create-user.js';
import { Initiator, OP, PREFIX, REPLY, textOf } from '../../support/iscsi/initiator.js';
import { serveTarget, startIscsiLab } from '../../support/iscsi/targets.js';
import { eventually, filled, holdTimeouts, MiB } from '../../support/lab.js';

const NAMES = { InitiatorName: 'iqn.2026-01.test:pc', TargetName: `${PREFIX}:disk` };

test('each key gets the answer that its rule gives', async () => {
  const { address } = await serveTarget(filled(MiB, 1));
  const initiator = await Initiator.connect(address);
  const offersAndAnswers = {
    HeaderDigest: ['X-md5,CRC32C,None', 'CRC32C'],
    DataDigest: ['X-md5', 'Reject'],
    FirstBurstLength: [262144, '16384'],
    MaxBurstLength: ['0x4000', '16384'],
    InitialR2T: ['No', 'Yes'],
    ImmediateData: ['No', 'No'],
    MaxConnections: [8, '1'],
    MaxOutstandingR2T: [8, '1'],
    ErrorRecoveryLevel: [2, '0'],
    DefaultTime2Wait: [2, '2'],
    DefaultTime2Retain: [20, '0'],
    DataPDUInOrder: ['No', 'Yes'],
    IFMarker: ['Yes', 'No'],
    MaxRecvDataSegmentLength: [8192, '262144'],
    'X-com.example.key': [1, 'NotUnderstood'],
    TargetPortalGroupTag: [undefined, '1'],
  };
  const side = (index) => Object.fromEntries(Object.entries(offersAndAnswers).map(([key, both]) => [key, both[index]]));
  expect(await initiator.negotiate(0x87, { ...NAMES, ...side(0) })).toEqual(side(1));
  expect([initiator.loginFlags, initiator.window]).toEqual([0x87, 128]);
});

test('the text of a login may be cut anywhere, and the disk is opened only at its end', async () => {
  const { address, counts } = await serveTarget(filled(MiB, 1));
  const initiator = await Initiator.connect(address);
  const text = textOf(NAMES);
  expect(await initiator.negotiate(0x44, text.subarray(0, 21))).toEqual({});
  expect(await initiator.negotiate(0x04, text.subarray(21))).toHaveProperty('TargetPortalGroupTag');
  expect(counts.attached).toBe(0);
  await initiator.negotiate(0x87, {});
  expect(await initiator.read(0, 512)).toEqual(filled(512, 1));
});

test.for([
  ['no initiator name', 0x87, { ...NAMES, InitiatorName: undefined }, {}, 0x0207, 'no InitiatorName'],
  ['no target name', 0x87, { ...NAMES, TargetName: undefined }, {}, 0x0207, 'no TargetName'],
  ['a foreign target', 0x87, { ...NAMES, TargetName: 'iqn.2001-04.com.example:a' }, {}, 0x0203, 'is not iqn'],
  ['an odd session type', 0x87, { ...NAMES, SessionType: 'Other' }, {}, 0x0209, 'no session type'],
  ['a later version', 0x87, NAMES, { 2: Buffer.of(1, 1) }, 0x0205, 'version'],
  ['a second connection', 0x87, NAMES, { 14: Buffer.of(0, 1) }, 0x020a, 'join a session'],
  ['a step backwards', 0x84, NAMES, {}, 0x0200, 'wrong order'],
  ['a length out of range', 0x87, { ...NAMES, MaxBurstLength: 511 }, {}, 0x0200, 'MaxBurstLength must be'],
  ['a key twice', 0x87, Buffer.from('A=1\0A=1\0'), {}, 0x0200, 'twice'],
  ['unended text', 0x87, Buffer.from('A=1'), {}, 0x0200, 'zero byte'],
  ['too much text', 0x87, Buffer.alloc(0), { 4: 70_000 }, 0x0200, 'at most 65536 bytes'],
  ['a need for CHAP', 0x81, { ...NAMES, AuthMethod: 'CHAP' }, {}, 0x0201, 'without --iscsi-chap'],
])('a login with %s gets its status, and the log has the cause', async ([, flags, keys, words, status, cause]) => {
  const { address, lines, expectNothingHeld } = await serveTarget(filled(MiB, 1));
  const initiator = await Initiator.connect(address);
  await expect(initiator.negotiate(flags, keys, words)).rejects.toMatchObject({ status });
  await expectNothingHeld();
  expect(lines).toEqual([expect.stringContaining(cause)]);
});

test('a full server says so, and counts NBD and iSCSI together', async () => {
  const { server } = await startIscsiLab({ limits: { maxConnections: 1 } });
  const client = await server.connect('alpha');
  await expect(server.login('beta')).rejects.toMatchObject({ status: 0x0302 });
  await client.close();
  await eventually(() => expect(server.stats().connections).toBe(0));
  await server.login('beta');
  await expect(server.connect('alpha')).rejects.toThrow('limit of 1 connections');
});

test('a login that is not finished, and a discovery session, are closed in time', async () => {
  const { address, login } = await serveTarget(filled(MiB, 1));
  holdTimeouts();
  const [slow, discovery, normal] = [await Initiator.connect(address), await Initiator.login(address), await login()];
  await slow.negotiate(0x04, NAMES);
  vi.advanceTimersByTime(10_000);
  await slow.closed;
  await discovery.ping();
  vi.advanceTimersByTime(50_000);
  await discovery.closed;
  expect((await normal.ping()).opcode).toBe(REPLY.nop);
});

test('a long list of targets comes in one piece to an initiator that has room for it', async () => {
  const { server } = await startIscsiLab();
  const names = Array.from({ length: 900 }, (_, index) => `pc${index}`);
  vi.spyOn(UserExports.prototype, 'list').mockResolvedValueOnce(names);
  const discovery = await Initiator.login(server.portal, undefined, { keys: { MaxRecvDataSegmentLength: 2 ** 18 } });
  const ask = vi.spyOn(discovery, 'ask');
  expect(await discovery.sendTargets()).toHaveLength(2 * names.length);
  expect(ask).toHaveBeenCalledOnce();
});

test('SendTargets lists what the caller may open, in as many pieces as it needs', async () => {
  const { server, store } = await startIscsiLab({ stock: { users: [] } });
  const mine = Array.from({ length: 9 }, (_, index) => `pc${index}`);
  for (const name of mine) await createUser(store, name, { group: 'apps' }, {});
  await createUser(store, 'other', { group: 'apps' }, { access: { addresses: ['192.0.2.7'], identities: [] } });
  const entryOf = (name) => [
    ['TargetName', `${PREFIX}:${name}`],
    ['TargetAddress', `127.0.0.1:${server.portal.port},1`],
  ];
  const discovery = await Initiator.login(server.portal, undefined, { keys: { MaxRecvDataSegmentLength: 512 } });
  expect(await discovery.sendTargets()).toEqual(mine.flatMap(entryOf));
  expect(await discovery.sendTargets(`${PREFIX}:other`)).toEqual([]);
  discovery.send(OP.command, 0x81, { 16: 77 });
  expect((await discovery.next()).opcode).toBe(REPLY.reject);
  await discovery.logout();

  const session = await server.login('pc3');
  expect(await session.sendTargets('')).toEqual(entryOf('pc3'));
  expect(await session.sendTargets('All')).toEqual([['SendTargets', 'Reject']]);
  await expect(server.login('other')).rejects.toMatchObject({ status: 0x0202 });
  await expect(server.login('nobody')).rejects.toMatchObject({ status: 0x0203 });
});
