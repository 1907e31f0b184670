// What `status` says about the backup.

import { isAlive } from '../../base/scratch-folder.js';
import { shortTime } from '../../base/times.js';
import { lastBackupOf, unfinishedRunOf } from '../../store/catalog/backups.js';
import type { Catalog } from '../../store/catalog/catalog.js';

/** A nightly backup has missed a night, with some hours to spare for a slow run. */
const STALE_SECONDS = 36 * 3600;

/** Why the backup cannot be relied on, if that is so. */
export function troubleWithBackup(catalog: Catalog): string | undefined {
  const [last, run] = [lastBackupOf(catalog), unfinishedRunOf(catalog)];
  if (run && (run.failure !== undefined || !isAlive(run.pid)))
    return `The backup to ${run.folder} at ${shortTime(run.startedAt)} failed. ${run.failure ?? 'It was stopped half way.'}`;
  if (!last) {
    // An edge's backup would hold no images, so its volatile users have nothing to lose.
    const hasData =
      catalog.users().some(({ volatile }) => !volatile) || (!catalog.isEdge() && catalog.images().length > 0);
    return hasData ? 'The store has never been backed up.' : undefined;
  }
  const when = `The last good backup, to ${last.folder}, is from ${shortTime(last.startedAt)}`;
  if (last.isAhead) return `${when}, which has not come yet. The clock is or was wrong, so its age is unknown.`;
  return last.ageSeconds > STALE_SECONDS ? `${when}.` : undefined;
}
