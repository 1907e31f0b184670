// What the trial boot of each version has read. The server warms its cache by that, and tells by it how far a boot has got.
import { readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { messageOf } from '../../base/errors.js';
import type { Store } from '../../store/store.js';
import { BlockRanges } from '../../vdisk/block-ranges.js';
import { chownToFolderOwner } from '../../vdisk/files/ownership.js';

const FORMAT = 1;
const FILE_NAME = /^trial-([0-9a-f]+)\.json$/;

const pathOf = ({ folder }: Store, layerId: string): string => join(folder, `trial-${layerId}.json`);

/** A version works without them, so a failure is only logged. Those of deleted layers go. */
export async function saveTrialReads(store: Store, layerId: string, blocks: ReadonlySet<number>): Promise<void> {
  const { catalog, folder } = store;
  const ranges = new BlockRanges();
  for (const block of Float64Array.from(blocks).sort()) ranges.add(block, 1);
  try {
    for (const name of await readdir(folder)) {
      const id = FILE_NAME.exec(name)?.[1];
      if (id && !(await catalog.read(() => catalog.hasLayer(id)))) await rm(join(folder, name), { force: true });
    }
    await writeFile(pathOf(store, layerId), JSON.stringify({ format: FORMAT, ranges: ranges.all }), { mode: 0o600 });
    chownToFolderOwner(pathOf(store, layerId));
  } catch (error) {
    store.log(`The cache cannot learn from the trial boot: ${messageOf(error)}`);
  }
}

/** Ranges of blocks [from, to), in ascending order. None if the layer had no trial, or the file is spoilt or newer. */
export function trialReadsOf(store: Store, layerId: string): Promise<[number, number][]> {
  return readFile(pathOf(store, layerId), 'utf8')
    .then(JSON.parse)
    .then(({ format, ranges }) => (format === FORMAT ? ranges : []))
    .catch(() => []);
}
