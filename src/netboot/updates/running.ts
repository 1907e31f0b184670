// Whether an update is running, and what becomes of one that has not finished.
import { join } from 'node:path';
import { GlassdiskError } from '../../base/errors.js';
import { changeUpdates, updatesOf } from '../../store/catalog/rollouts/updates.js';
import type { Store } from '../../store/store.js';
import { isLocked } from '../../store/store-lock.js';
import { retireUnused, versionsIn } from './rollout.js';

export const CUT_OFF = 'The update was cut off before its end.';

/** One lock for all images, since each guest takes memory and a processor from the server. */
export const lockPathOf = ({ folder }: Store): string => join(folder, 'update.lock');

export const isUpdating = (store: Store): boolean => isLocked(lockPathOf(store));

export const busyError = (): GlassdiskError =>
  new GlassdiskError('An update is running already. To see how far it is, run: glassdisk image updates');

/** Fails what is noted as running, and deletes what it has published. Call it in a write, once that has ended. */
export function abandonUpdates(store: Store, message: string): void {
  const { catalog } = store;
  for (const { name } of catalog.images()) {
    const { last, made = [] } = updatesOf(catalog, name);
    if (last?.state !== 'running') continue;
    retireUnused(store, versionsIn(store, made));
    changeUpdates(catalog, name, { made: undefined, last: { ...last, state: 'failed', message } });
  }
}
