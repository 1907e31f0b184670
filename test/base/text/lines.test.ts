import { Readable } from 'node:stream';
import { expect, test } from 'vitest';
import { codecs, SAMPLE_BYTES } from '../../../src/base/text/encoding.js';
import { allLinesOf, TAKEN_AS_WINDOWS_1252, UNENDED_LINE } from '../../../src/base/text/lines.js';

const saved = (text, encoding) => codecs().encode(text, encoding);

async function read(...chunks) {
  const facts = new Set();
  const lines = await allLinesOf(Readable.from(chunks), { lines: 10 ** 6, mebibytes: 8 }, (fact) => facts.add(fact));
  facts.delete(UNENDED_LINE);
  return { lines, facts: [...facts] };
}

test.for([
  ['utf-8', '', []],
  ['utf-8', '\uFEFF', []],
  ['windows-1252', '', [TAKEN_AS_WINDOWS_1252]],
  ['utf-16le', '\uFEFF', ['UTF-16']],
  ['utf-16be', '\uFEFF', ['UTF-16']],
  ['utf-16le', '', ['UTF-16']],
  ['utf-32le', '\uFEFF', ['UTF-32']],
])('one word with an accent is enough to read %s after %j, and a guess is told', async ([encoding, mark, facts]) => {
  for (const word of 'Élève Größe Niño L’Œuvre Ærø Škola Þór Lição Café'.split(' ')) {
    const lines = ['Login;Name', `pupil1;${word}`];
    expect(await read(saved(mark + lines.join('\r\n'), encoding))).toEqual({ lines, facts });
  }
});

test('files in two encodings that were joined are read, and no letter turns into another', async () => {
  const joined = Buffer.concat([saved('\uFEFFSchüler\nÁrea\n', 'utf-8'), saved('Élève\n', 'windows-1252')]);
  expect((await read(joined)).lines).toEqual(['Schüler', 'Ã\uFFFDrea', 'Élève']);
});

test('text that starts as a picture or a font does is read', async () => {
  for (const line of ['BM1,Élève', 'OTTO,Élève']) expect((await read(Buffer.from(line))).lines).toEqual([line]);
});

test('past the sample, a letter may span two chunks, and one in another encoding is told of', async () => {
  const start = Buffer.alloc(SAMPLE_BYTES + 64, `${'x'.repeat(63)}\n`);
  const { lines, facts } = await read(start, Buffer.of(0xc3), Buffer.of(0xa9, 0x0a, 0xe9, 0x0a));
  expect([lines.slice(-2), facts]).toEqual([['é', '\uFFFD'], ['bytes that are not UTF-8 taken as \uFFFD']]);
});
