import { GlassdiskError } from '../../../base/errors.js';
import { draftOf } from '../../catalog/drafts.js';
import { PERMIT_MINUTES, savePermit } from '../../catalog/grants.js';
import type { ImageOrGroup } from '../../catalog/versions.js';
import type { Store } from '../../store.js';
import type { Outcome } from '../operation.js';

/** Lets the machine to which a guarded draft is lent boot it once. */
export function permitDraft({ catalog }: Store, imageOrGroup: ImageOrGroup): Promise<Outcome> {
  return catalog.write(() => {
    const { user, borrower } = draftOf(catalog, imageOrGroup);
    if (!catalog.user(user).access.guarded)
      return { report: [`The draft ${user} is not guarded, so it needs no permit.`] };
    if (borrower === null)
      throw new GlassdiskError(`The draft is lent to no machine. To open it, run: glassdisk disk grant ${user}`);
    savePermit(catalog, user);
    return { report: [describePermit(imageOrGroup, borrower)] };
  });
}

export function describePermit({ kind, name }: ImageOrGroup, borrower: string): string {
  return (
    `The machine of ${borrower} boots the draft once, if it starts within ${PERMIT_MINUTES} minutes. ` +
    `Before each further boot of it, run: glassdisk ${kind} permit ${name}`
  );
}
