// Verifies a whole store without changing it, so it may run beside a server.
import { messageOf } from '../../base/errors.js';
import { someOf } from '../../base/names.js';
import { shortTime } from '../../base/times.js';
import { manifestOf } from '../../store/catalog/backups.js';
import { RECOVERY_ADVICE } from '../../store/catalog/sqlite/schema.js';
import { damageIn, openOwnFiles } from '../../store/chains/verify.js';
import { hasDecayed } from '../../store/formats/digests.js';
import type { Store } from '../../store/store.js';
import { BLOCK_BYTES } from '../../vdisk/blocks.js';
import { type LayerRecord, labelOf } from '../../vdisk/layer.js';
import { withPastCatalog } from '../history/open-backup.js';
import { runsOf } from '../history/runs.js';
import { strayLayersOf } from './stray-layers.js';

const MAX_RANGES_SHOWN = 10;

export interface CheckResult {
  readonly layers: number;
  readonly verifiedBytes: number;
  readonly problems: string[];
}

export async function checkStore(store: Store): Promise<CheckResult> {
  const problems = store.catalog.problems().map((problem) => `The catalog is damaged: ${problem}.`);
  if (problems.length > 0) problems.push(`${problems.pop()} ${RECOVERY_ADVICE}`);
  const strays = (await strayLayersOf(store)).map(({ id }) => id);
  if (strays.length > 0)
    problems.push(`The catalog does not know these layers: ${someOf(strays)}. To take them in, run: glassdisk recover`);
  const records = store.catalog.layers('ready');
  const manifest = manifestOf(store.catalog);
  let verifiedBytes = 0;
  for (const record of records) {
    try {
      verifiedBytes += await checkLayer(store, record);
      if (manifest && record.kind === 'user' && (await hasDecayed(store, manifest, record)))
        throw new Error(`The ${labelOf(record)} (layer ${record.id}) is damaged: it is not as it was backed up.`);
    } catch (error) {
      // A running server may have replaced a volatile user's layer in the meantime.
      if (!store.layers.hasLayer(record.id)) continue;
      const problem = messageOf(error);
      problems.push(record.link || problem.includes(record.id) ? problem : `${problem} Its layer is ${record.id}.`);
    }
  }
  for (const run of manifest?.runs ?? []) {
    try {
      const [problem] = withPastCatalog(store, run, 'read', (past) => past.problems());
      if (problem) throw new Error(`The catalog of the run of ${shortTime(run)} is damaged: ${problem}.`);
    } catch (error) {
      if (runsOf(store.layers).includes(run)) problems.push(messageOf(error));
    }
  }
  return { layers: records.length, verifiedBytes, problems };
}

/** Returns the bytes that it read, or throws what is wrong. */
async function checkLayer(store: Store, record: LayerRecord): Promise<number> {
  // An edge has only the map. Its chunks are verified whenever they are read.
  if (record.link || (record.kind !== 'user' && store.catalog.isEdge())) {
    await (await store.openShared(record)).close();
    return 0;
  }
  const layer = await (store.catalog.patchOf(record.id) ? store.openUserLayer(record) : openOwnFiles(store, record));
  try {
    const damaged = (await damageIn(store, layer)).inBytes(record.sizeBytes);
    if (damaged.length === 0) return layer.map.dataBlocks * BLOCK_BYTES;
    const shown = damaged.slice(0, MAX_RANGES_SHOWN);
    const more = damaged.length > shown.length ? ` and in ${damaged.length - shown.length} more places` : '';
    const cause = record.kind === 'user' && !record.seal ? 'cannot be read' : 'fails its checksums or cannot be read';
    throw new Error(
      `The ${labelOf(record)} (layer ${record.id}) is damaged: it ${cause} at bytes ${shown.join(', ')}${more}.`,
    );
  } finally {
    await layer.close();
  }
}
