// Shows that the tests of interruptions notice each sync that is left out, and so that each is needed.
import { readFileSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import { UserLayer } from '../../../src/vdisk/user-layer.js';
import { Trial, TWO_FAULTS } from '../../support/scenarios/chain-steps.js';

const RUNNING = 'sealing a running disk';
const KILLED = 'sealing a disk whose server was killed';
const OPENING = 'opening a sealed disk';
const CHECKSUMS = 'taking checksums';
const COPYING = 'merging a small layer into the one on it';
const LINKING = 'merging a small layer into the one under it';
const HOLLOWING = 'hollowing under a running disk';
const BACKUP = 'a backup that expires a run';
const MENDING = 'mending from a backup';
const KILL = 'a kill';
/** Which unsynced writes land is a matter of chance. Most of these fail in their first pass. */
const MAX_PASSES = 200;
const STEPS_AFTER_SYNC = 12;

/** The work, the end of the path that is synced, and the call that leads there: its file and part of its line. */
const SYNCS = [
  [KILLED, '.map', 'user-layer: await file.raw.sync()'],
  [KILLED, '.data', 'user-layer: await file.raw.sync()'],
  [OPENING, '.map', 'layer-writer: files.sync('],
  [OPENING, '.data', 'layer-writer: files.sync('],
  [OPENING, 'layers', 'store: syncFolder(this.layerFolder)'],
  [CHECKSUMS, '.sums', 'add-checksums: files.sync()'],
  [CHECKSUMS, 'layers', 'add-checksums: files.sync()'],
  [RUNNING, '.data', 'add-checksums: files.sync()', KILL],
  [CHECKSUMS, '.map', 'add-checksums: mapFile.raw.sync()'],
  [COPYING, '.data', 'merge: to.sync('],
  [COPYING, '.sums', 'merge: to.sync('],
  [LINKING, '.data', 'merge: to.sync('],
  [LINKING, '.sums', 'merge: to.sync('],
  [LINKING, 'layers', 'merge: ^await upper.syncNames()'],
  [LINKING, '.map', 'merge: file.raw.sync()'],
  [LINKING, 'layers', 'merge: files.syncNames()'],
  [LINKING, 'layers', 'merge: return await upper.syncNames()', TWO_FAULTS],
  [LINKING, 'layers', 'store: syncFolder(this.layerFolder)'],
  [HOLLOWING, '.map', "merge: upper.open('map', 'read')", KILL],
  [HOLLOWING, '.data', 'merge: await raw.sync()'],
  [BACKUP, '.data', 'layer-copier: writer.finish('],
  [BACKUP, '.sums', 'layer-copier: writer.finish('],
  [BACKUP, '.map', 'layer-copier: writer.finish('],
  [BACKUP, 'layers', 'destination: syncFolder(join('],
  [MENDING, '.data', 'mend: files.sync()'],
  [MENDING, '.sums', 'mend: files.sync()'],
];

test.for(SYNCS)('%s fails without the sync of %s in %s', async ([name, ending, call, fault]) => {
  const [file, text] = call.split(': ');
  const trial = await Trial.of(name);
  let ignoredAt = -1;
  trial.ignoresSync = (path) => {
    const isIgnored = path.endsWith(ending) && linesUnderWayIn(file).some((line) => `^${line}`.includes(text));
    if (!isIgnored) return false;
    ignoredAt = trial.copies.length;
    return true;
  };
  await trial.record();
  const steps = [...trial.copies.keys()];
  // A sync that only matters after a kill is left out of the second run.
  const afterSync = [steps.at(-1), ...steps.slice(ignoredAt, ignoredAt + STEPS_AFTER_SYNC)];
  if (!fault) expect(ignoredAt, 'the step of the sync').toBeGreaterThan(-1);
  const chosen = { [KILL]: steps, [TWO_FAULTS]: steps.filter((step) => hasUnsyncedMap(trial.copies[step].disk)) };
  await expectFailure(trial, chosen[fault] ?? afterSync, fault);
  expect(ignoredAt, 'the step of the sync').toBeGreaterThan(-1);
});

test('sealing a running disk fails without the save in its pause', async () => {
  const trial = await Trial.of(RUNNING);
  const save = vi.spyOn(UserLayer.prototype, 'save').mockResolvedValueOnce();
  await trial.record();
  save.mockRestore();
  await expectFailure(trial, [...trial.copies.keys()].reverse());
});

const hasUnsyncedMap = ({ names, durableNames }) =>
  [...names].some(([path, file]) => path.endsWith('.map') && (durableNames.get(path) ?? file) !== file);

async function expectFailure(trial, steps, fault = 'a loss of power') {
  const search = async () => {
    for (let pass = 0; pass < MAX_PASSES; pass++)
      for (const step of steps) await trial.expectSurvives(fault, step, pass * 1000 + step);
  };
  await expect(search()).rejects.toSatisfy(({ name }) => /^(Assertion|Glassdisk)Error$/.test(name));
}

const sources = new Map();

/** The text of the lines in a source file whose calls have led here. */
function linesUnderWayIn(file) {
  const { stackTraceLimit, prepareStackTrace } = Error;
  Object.assign(Error, { stackTraceLimit: 30, prepareStackTrace: (_, calls) => calls });
  const calls = new Error().stack;
  Object.assign(Error, { stackTraceLimit, prepareStackTrace });
  return calls.flatMap((call) => {
    const url = call.getFileName();
    if (!url?.endsWith(`/${file}.js`)) return [];
    if (!sources.has(url)) sources.set(url, readFileSync(new URL(url, 'file://'), 'utf8').split('\n'));
    return sources.get(url)[call.getLineNumber() - 1].trim();
  });
}
