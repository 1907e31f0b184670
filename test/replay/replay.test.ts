import { join } from 'node:path';
import { expect, test } from 'vitest';
import { BLOCK, expectBytes, MiB, scratch, startLab } from '../support/lab.js';
import { longTest } from '../support/long.js';
import { needPrograms } from '../support/needs.js';
import { BIN, cli, cliError, cliOk, run, succeed } from '../support/programs.js';
import { readTrace, traceWith } from '../support/traces.js';

const replay = async (...args) => JSON.parse(await cliOk(scratch(), 'replay', ...args, '--json'));
const boots = () =>
  traceWith(
    '10.0,alpha,1,read,system/base,0,8192',
    '10.0,alpha,1,read,group/apps,8192,4096',
    '10.1,beta,2,read,system/base,0,4096',
    '10.2,alpha,1,write,user/alpha,4096,4096',
    '10.2,alpha,1,flush,user/alpha,0,0',
    '10.3,alpha,1,read,user/alpha,4096,4096',
    '10.4,beta,2,read,user/beta,65536,4096',
    '10.6,alpha,3,read,system/base,16384,4096',
  );

test('each session gets a connection, each machine its own disk, and nothing is written unasked', async () => {
  const { server, store, apps } = await startLab({ recording: {} });
  const result = await replay(boots(), server.uri(''));
  expect(result).toMatchObject({ sessions: 3, withheld: 2, ops: { read: { requests: 5, bytes: 7 * BLOCK } } });
  const { p50, p99, max } = result.ops.read.latencyMs;
  expect(0 < p50 && p50 <= p99 && p99 <= max).toBe(true);
  await server.controls.stopRecording();
  const { rows } = await readTrace(join(store.folder, 'traces'));
  const sessions = new Set(rows.map((row) => row.split(',').slice(1, 3).join()));
  expect([...sessions].map((session) => session.split(',')[0]).sort()).toEqual(['alpha', 'alpha', 'beta']);
  expectBytes(await (await server.connect('alpha')).read(0, MiB), apps);
});

test('with --write the changes are sent, and --timed does not run ahead of the trace', async () => {
  const { server, apps } = await startLab();
  const result = await replay(boots(), server.uri('beta'), '--write', '--timed', '--depth', '2');
  expect(result).toMatchObject({ withheld: 0, ops: { write: { requests: 1 }, flush: { requests: 1 } } });
  expect(result.seconds).toBeGreaterThan(0.59);
  const disk = await (await server.connect('beta')).read(0, MiB);
  expect(disk.subarray(BLOCK, 2 * BLOCK).equals(apps.subarray(BLOCK, 2 * BLOCK))).toBe(false);
  expectBytes(disk.subarray(2 * BLOCK), apps.subarray(2 * BLOCK));
});

longTest('an export that is too small gets no request, unless offsets may wrap', async () => {
  const { server } = await startLab();
  const trace = traceWith('0,pc1,1,read,system/a,0,4096', `1,pc2,1,read,system/a,${5 * MiB - BLOCK},${2 * BLOCK}`);
  const { status, stderr } = await cli(scratch(), 'replay', trace, server.uri('alpha'));
  expect([status, server.stats().reads]).toEqual([1, 0]);
  expect(stderr).toContain('but the export has 1 MiB');
  expect((await replay(trace, server.uri('alpha'), '--wrap', '--only', 'pc2')).ops.read.bytes).toBe(2 * BLOCK);
  expect(server.stats().reads).toBe(2);
  expect(await cliError(scratch(), 'replay', trace, server.uri('alpha'), '--only', 'pc9')).toContain(
    'no client or session named pc9',
  );
  expect(await cliError(scratch(), 'replay', trace)).toContain('Give either a server');
});

test('a scratch store has the layers of the trace, with data in every block that is read', async () => {
  const folder = join(scratch(), 'kept');
  const { server } = await replay(boots(), '--scratch', folder, '--policy', 'lru', '--write', '--machines', '1');
  expect(server).toMatchObject({ policy: 'lru', reads: 7, zeroBlocks: 0, hits: 1 });
  expect(JSON.parse(await cliOk(folder, 'user', 'list', '--json'))).toMatchObject([
    { name: 'alpha', image: 'base', group: 'apps' },
    { name: 'beta', image: 'base', group: null },
  ]);
  await cliOk(folder, 'check');
  expect((await cli(folder, 'replay', boots(), '--scratch', folder)).stderr).toContain('is not empty');
});

longTest('a scratch store takes any names and offsets, and is gone afterwards', async () => {
  const temporary = scratch();
  const trace = traceWith(`0,../8:0,1,read,system/../8:0,${2 ** 41},${40 * MiB}`);
  const env = { ...process.env, TMPDIR: temporary };
  const { server } = JSON.parse(
    await succeed(process.execPath, [BIN, 'replay', trace, '--scratch', '--json'], { env }),
  );
  expect(server).toMatchObject({ reads: 10_240, zeroBlocks: 0 });
  expect(await succeed('ls', ['-A', temporary])).toBe('');
});

longTest('it plays against nbdkit, and names a request that fails there', async (context) => {
  needPrograms(context, 'nbdkit');
  const env = { ...process.env, NODE: process.execPath, BIN, TRACE: boots() };
  const against = (plugin, flags = '') =>
    run('nbdkit', ['-U', '-', ...plugin, '--run', `"$NODE" "$BIN" replay "$TRACE" "$uri" ${flags}`], { env });
  expect((await against(['pattern', '1M'])).stdout).toMatch(/^read +5 /m);
  expect((await against(['-r', 'pattern', '1M'], '--write')).stderr).toContain('The export is read-only');
  const failing = await against(['--filter=error', 'pattern', '1M', 'error-pread-rate=100%']);
  expect(failing.stderr).toMatch(/The read at 0 in session "[12]" of "(alpha|beta)" failed: .*EIO/);
  expect(failing.status).toBe(1);
});
