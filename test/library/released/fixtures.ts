// Reads and writes test/fixtures/surface-COMMIT.txt. An entry is `HEADING: ITEM; ITEM`, and may go on in indented lines.
import { appendFileSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

export function entriesIn(path) {
  const lines = readFileSync(path, 'utf8').replace(/\n +/g, ' ').split('\n');
  return lines.filter((line) => line !== '' && !line.startsWith('#'));
}

/** `[heading, items]` for the entries of every release. */
export const RELEASED = readdirSync('test/fixtures')
  .filter((name) => name.startsWith('surface-'))
  .flatMap((name) => entriesIn(join('test/fixtures', name)))
  .map((entry) => /^(.*?)(?:: (.*))?$/.exec(entry))
  .map(([, heading, items]) => [heading, items?.split('; ') ?? []]);

export const releasedUnder = (pattern) => RELEASED.filter(([heading]) => pattern.test(heading));

/** One fact for each heading, item and choice (`a|b`), so that a later release may add to any of them. */
function factsOf(entries) {
  return entries.flatMap(([heading, items]) => [
    heading,
    ...items.flatMap((item) => {
      const [choices = ''] = /\S+\|\S+/.exec(item) ?? [];
      return choices.split('|').map((choice) => `${heading}: ${item.replace(choices, choice)}`);
    }),
  ]);
}

export function missingFrom(entries, wanted) {
  const facts = new Set(factsOf(entries));
  return factsOf(wanted).filter((fact) => !facts.has(fact));
}

/** Adds the entries to the fixture of a new release, if one is being recorded. */
export function record(entries) {
  const path = process.env.GLASSDISK_RECORD_SURFACE;
  if (!path) return;
  const lines = entries.map(([heading, items]) => (items.length > 0 ? `${heading}: ${items.join('; ')}` : heading));
  const wrapped = lines.map((line) => line.match(/\S.{0,115}(;(?= )|$)|\S.*?(;(?= )|$)/g).join('\n    '));
  appendFileSync(path, `\n${wrapped.join('\n')}\n`);
}
