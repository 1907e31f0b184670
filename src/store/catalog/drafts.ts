// A draft is a persistent user's disk that is going to become the next version of an image or a group.

import { GlassdiskError } from '../../base/errors.js';
import type { Catalog } from './catalog.js';
import type { ImageOrGroup } from './versions.js';

export interface Draft extends ImageOrGroup {
  /** The export on which it is edited. */
  readonly user: string;
  /** The user whose machines boot the draft from the network, instead of their own disk. */
  readonly borrower: string | null;
}

export function draftsIn(catalog: Catalog): Draft[] {
  return catalog.rows('SELECT kind, name, user_name AS user, borrower FROM drafts ORDER BY kind, name');
}

export function draftOf(catalog: Catalog, { kind, name }: ImageOrGroup): Draft {
  catalog[kind](name);
  const draft = draftsIn(catalog).find((each) => each.kind === kind && each.name === name);
  if (draft) return draft;
  throw new GlassdiskError(`The ${kind} ${name} has no draft. Begin one with: glassdisk ${kind} draft ${name}`);
}

export function isDraft(catalog: Catalog, user: string): boolean {
  return catalog.exists('SELECT 1 FROM drafts WHERE user_name = ?', user);
}

export function addDraft(catalog: Catalog, { user, kind, name, borrower }: Draft): void {
  catalog.run('INSERT INTO drafts VALUES (?, ?, ?, ?)', user, kind, name, borrower);
}
