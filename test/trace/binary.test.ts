import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { fileWith } from '../support/lab.js';
import { range, simulateFile } from '../support/policies.js';
import { seeded } from '../support/random.js';
import { readTrace } from '../support/traces.js';

const MiB = 2 ** 20;
const read = (bytes, options) => readTrace(fileWith(bytes, 'trace'), options);
const extentsOf = ({ rows }) => rows.map((row) => row.split(',').slice(-2).map(Number));

/** Each request is an id and a size. They come one a second. */
function oracleGeneral(requests, never = -1n) {
  const bytes = Buffer.alloc(24 * requests.length);
  const later = new Map();
  for (const [index, [id, size]] of [...requests.entries()].reverse()) {
    bytes.writeUInt32LE(5000 + index, 24 * index);
    bytes.writeBigUInt64LE(BigInt(id), 24 * index + 4);
    bytes.writeUInt32LE(size, 24 * index + 12);
    bytes.writeBigInt64LE(later.get(id) ?? never, 24 * index + 16);
    later.set(id, BigInt(index + 1));
  }
  return bytes;
}
const SAMPLE = oracleGeneral([
  [16, 4096],
  [17, 100],
  [18, 0],
  [16, 4096],
]);

test('oracleGeneral is detected, plain or compressed, and objects of size 0 are counted', async () => {
  for (const bytes of [SAMPLE, gzipSync(SAMPLE)]) {
    expect(await read(bytes)).toEqual({
      format: 'oracleGeneral',
      rows: [
        '0,disk,1,read,system/disk,0,4096',
        '1,disk,1,read,system/disk,1048576,100',
        '3,disk,1,read,system/disk,0,4096',
      ],
      notes: expect.stringContaining('Records that are not requests: objects of size 0 (1).'),
    });
  }
  for (const never of [2n ** 63n - 1n, -2n])
    expect(extentsOf(await read(oracleGeneral([[1, 1]], never)))).toEqual([[0, 1]]);
});

test('ids that differ in any one of their 64 bits are different objects', async () => {
  const ids = range(0, 64).map((bit) => (2n ** 64n - 1n) ^ (1n << BigInt(bit)));
  const offsets = extentsOf(await read(oracleGeneral([...ids, ...ids].map((id) => [id, 1])))).map(([offset]) => offset);
  expect(offsets).toEqual([...range(0, 64), ...range(0, 64)].map((step) => step * MiB));
});

test('an object keeps its place as its size changes, until it would reach the next', async () => {
  const sizes = [
    [1, 4096],
    [2, 3 * MiB],
    [1, MiB],
    [2, 512],
    [1, MiB + 1],
    [1, 512],
  ];
  const trace = await read(oracleGeneral(sizes));
  expect(extentsOf(trace)).toEqual([0, 1, 0, 1, 5, 5].map((step, index) => [step * MiB, sizes[index][1]]));
  expect(trace.notes).toContain('taken as a new one (1)');
});

test('objects take whole blocks, across the chunks of a file, and reading ahead gains nothing from them', async () => {
  const requests = range(0, 6000).map((index) => [index % 3000, 4097]);
  const results = await simulateFile(fileWith(oracleGeneral(requests), 'trace'), ['lru', 'readahead'], [6000]);
  expect(results).toMatchObject(Array(2).fill({ reads: 12_000, hits: 6000, prefetchedBlocks: 0 }));
});

test('ids can be taken as sectors or blocks', async () => {
  const offsets = async (format) => extentsOf(await read(SAMPLE, { format })).map(([offset]) => offset);
  expect(await offsets('oracleGeneral:sectors')).toEqual([8192, 8704, 8192]);
  expect(await offsets('oracleGeneral:blocks')).toEqual([65_536, 69_632, 65_536]);
});

const LONG = oracleGeneral(range(0, 100).map((id) => [id, 512]));

test.for([
  ['a last record that is cut short', SAMPLE.subarray(0, -5), {}, 'Record 4 of .*cut short, after 19 of its 24 bytes'],
  ['lost bytes', Buffer.concat([LONG.subarray(0, 1201), LONG.subarray(1204)]), {}, 'Record 51 of .*damaged'],
  ['text as oracleGeneral', '16 8 0 0\n'.repeat(8), { format: 'oracleGeneral' }, 'Record 1 of .*another format'],
  ['oracleGeneral as text', SAMPLE, { format: 'arc' }, 'is an oracleGeneral trace.*Leave out --format'],
  ['oracleGeneral as a table', SAMPLE, { columns: 'offset=1' }, 'Leave out --columns'],
  [
    'a hash as a place',
    oracleGeneral([[2n ** 63n, 1]]),
    { format: 'oracleGeneral:blocks' },
    '9223372036854775808 is too',
  ],
  ['zeros', Buffer.alloc(4800), {}, 'binary data in no format that is known'],
  [
    'ones',
    Buffer.alloc(4800, '00000000'.padEnd(48, 'f'), 'hex'),
    {},
    'binary data .* the bytes 00 00 00 00 ff ff ff ff\\.',
  ],
  ['random bytes', seeded(1).bytes(4800), {}, 'binary data in no format'],
  ['gzipped random bytes without a zero', gzipSync(seeded(1).bytes(4800).filter(Boolean)), {}, 'binary data in no'],
  ['numbers that start like UTF-16', Buffer.from(Uint16Array.from(range(1, 40)).buffer), {}, 'binary data in no'],
  ['blktrace', Buffer.from('0774616501000000', 'hex'), {}, "blktrace's binary output.*blkparse"],
  ['zip', Buffer.from('504b030414000000', 'hex'), {}, 'it is a zip or .xlsx file'],
  ['tar', gzipSync(Buffer.alloc(1024).fill('a.csv', 0, 5).fill('ustar', 257, 262)), {}, 'it is a tar archive'],
])('%s: refused with the cause', async ([, bytes, options, cause]) => {
  await expect(read(bytes, options)).rejects.toThrow(new RegExp(cause));
});
