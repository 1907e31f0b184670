import { shortTime } from '../../../base/times.js';
import { undoDiskWith } from '../../catalog/set-aside.js';
import { describeVersion } from '../../catalog/versions.js';
import type { Store } from '../../store.js';
import type { Outcome } from '../operation.js';

/** The report after a user's disk was replaced. If the former disk was set aside, it says how to undo the change. */
export function reportNewDisk(store: Store, name: string, done: string, formerLayerId?: string): Promise<Outcome> {
  const { catalog, versions } = store;
  return catalog.read(() => {
    // The disk is no longer held, so another command may have deleted the user already.
    const layer = catalog.has('user', name) ? catalog.layerOf(name) : undefined;
    const version = versions.at(layer?.parentId);
    const kept = undoDiskWith(catalog, formerLayerId);
    const report = [`${done}${version ? `, on ${describeVersion(version)}` : ''}.`];
    if (kept)
      report.push(
        `The disk from before is kept until ${shortTime(kept.expiresAt)}. To undo: glassdisk aside restore ${kept.id}`,
      );
    return { report };
  });
}
