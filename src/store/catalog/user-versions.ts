// Which version each user is on.

import { entryOf } from '../../base/maps.js';
import type { Store } from '../store.js';
import type { UserRecord } from './catalog.js';
import { draftsIn } from './drafts.js';
import type { Version } from './versions.js';

export interface UserVersions {
  /** Both are null for a blank disk. */
  readonly imageVersion: number | null;
  readonly groupVersion: number | null;
  /** The version that a reset would bring, of its group or else of its image. Null if it is on that one already. */
  readonly nextVersion: number | null;
  readonly draft: boolean;
}

/** Returns a function that finds a user's versions. It caches what it finds, since most users share a few. */
export function userVersionsLookup(store: Store): (user: UserRecord) => UserVersions {
  const { catalog, versions } = store;
  const drafts = new Set(draftsIn(catalog).map(({ user }) => user));
  const known = new Map<string | null, { image?: Version; group?: Version }>();
  const under = (layerId: string | null): { image?: Version; group?: Version } =>
    entryOf(known, layerId, () => versions.under(layerId));
  return (user) => {
    const { parentId } = catalog.layer(user.layerId);
    const targetId = versions.targetOf(user);
    const [now, next] = [under(parentId), under(targetId)];
    return {
      imageVersion: now.image?.number ?? null,
      groupVersion: now.group?.number ?? null,
      nextVersion: targetId === parentId ? null : ((next.group ?? next.image)?.number ?? null),
      draft: drafts.has(user.name),
    };
  };
}
