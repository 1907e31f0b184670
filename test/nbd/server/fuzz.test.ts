import { expect, test } from 'vitest';
import { checkStore } from '../../../src/backup/recovery/check.js';
import { eventually, expectBytes, MiB, startLab } from '../../support/lab.js';
import { seeded } from '../../support/random.js';
import { be, CMD, OPT, optionBytes, requestBytes, str, Wire } from '../../support/wire.js';

const EDGES = [0, 1, 511, 4096, MiB - 1, MiB, MiB + 1, 2 ** 31, 2 ** 32 - 1];

function mutate(random, bytes) {
  let mutant = Buffer.from(bytes);
  for (let left = random.below(4); left > 0 && mutant.length > 4; left--) {
    const at = random.below(mutant.length - 4);
    random.pick([
      () => mutant.writeUInt8(random.below(256), at),
      () => mutant.writeUInt32BE(random.pick(EDGES), at),
      () => {
        mutant = Buffer.concat([
          mutant.subarray(0, at),
          random.bytes(random.below(9)),
          mutant.subarray(at + random.below(9)),
        ]);
      },
    ])();
  }
  return mutant;
}

function randomOption(random) {
  const payload = random.pick([
    [],
    [str('alpha'), be(2, 1), be(2, 3)],
    [str('alpha'), be(4, 2), str('base:allocation'), str('base:')],
    [Buffer.from('alpha')],
    [random.bytes(random.below(40))],
  ]);
  return optionBytes(random.pick([...Object.values(OPT), 0, 11]), mutate(random, Buffer.concat(payload)));
}

function randomRequest(random) {
  const command = random.pick([...Object.values(CMD).filter((each) => each !== CMD.disc), 8]);
  const length = command === CMD.write || random.chance(0.5) ? random.below(10_000) : random.pick(EDGES);
  const offset = random.pick([random.below(MiB), random.pick(EDGES), 2n ** 53n + 1n, 2n ** 64n - 1n]);
  const flags = random.pick([0, 0, 0, 1, 2, 4, 8, random.below(2 ** 16)]);
  return Buffer.concat([
    requestBytes(command, offset, length, { flags }),
    random.bytes(command === CMD.write ? length : 0),
  ]);
}

const some = (random, make) => Buffer.concat(Array.from({ length: 1 + random.below(8) }, () => make(random)));

test.for(['handshake', 'request'])(
  'the %s parser survives 600 seeded mutants, and no other disk is touched',
  async (phase) => {
    const { server, store, apps } = await startLab();
    const bystander = await server.connect('beta');
    for (let seed = 0; seed < 600; seed++) {
      const random = seeded(seed);
      const inHandshake = phase === 'handshake';
      const wire = await (inHandshake
        ? Wire.greet(server.address)
        : Wire.open(server.address, 'alpha', { structured: seed % 2 === 0 }));
      const bytes = some(random, inHandshake ? randomOption : randomRequest);
      wire.socket.end(random.chance(0.5) ? mutate(random, bytes) : bytes);
      await wire.closed();
    }
    await eventually(() => expect(server.stats().connections).toBe(1));
    expectBytes(await bystander.read(0, MiB), apps);
    expect((await checkStore(store)).problems).toEqual([]);
    // A parser's own slip would show as the text of a RangeError or a TypeError.
    expect(store.lines.filter((line) => /out of range|bounds|undefined|not a function/.test(line))).toEqual([]);
  },
);
