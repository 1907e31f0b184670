// Takes out of the log of sign-ins what is too old, and who has been deleted.
import { constants } from 'node:fs';
import { open, rm } from 'node:fs/promises';
import { ignoreMissing } from '../../base/errors.js';
import { DAY_MS } from '../../base/times.js';
import type { Catalog } from '../../store/catalog/catalog.js';
import { creationTimesOfPeople } from '../../store/catalog/people.js';
import type { Confirmable, Outcome } from '../../store/operations/operation.js';
import type { Store } from '../../store/store.js';
import { dayFilesIn, spansWithout, textOfDay } from './day-files.js';

export const DEFAULT_KEPT_DAYS = 90;
const SETTING = 'signInDays';

export const keptDaysOf = (catalog: Catalog): number => catalog.setting(SETTING) ?? DEFAULT_KEPT_DAYS;

export async function keepSignIns(store: Store, days: number, { confirm }: Confirmable): Promise<Outcome> {
  const { catalog } = store;
  const before = await catalog.read(() => keptDaysOf(catalog));
  if (days < before) await confirm?.(`This deletes the sign-ins that are over ${days} days old.`);
  await catalog.write(() => catalog.saveSetting(SETTING, days));
  await tidySignIns(store);
  const now = days === 0 ? 'are no longer recorded' : `are now kept for ${days} days`;
  return { report: [`Sign-ins ${now}. They were kept for ${before} days.`] };
}

/** It goes by the catalog alone, so the next run finishes one that was interrupted. */
export async function tidySignIns({ catalog, folder }: Store, signal?: AbortSignal): Promise<void> {
  const days = await catalog.read(() => keptDaysOf(catalog));
  const files = await dayFilesIn(folder);
  const expired = files.filter(({ endMs }) => days === 0 || endMs <= Date.now() - days * DAY_MS);
  for (const { path } of expired) await rm(path, { force: true });
  let people = new Map<string, string>();
  for (const file of files.slice(0, files.length - expired.length)) {
    if (signal?.aborted) return;
    const text = await textOfDay(file);
    // Only a day on which the server still writes can name somebody who has been added since the last look.
    if (people.size === 0 || file.endMs > Date.now() - DAY_MS)
      people = await catalog.read(() => creationTimesOfPeople(catalog));
    await blankOut(file.path, text, await spansWithout(text, (person, since) => people.get(person) === since));
  }
}

/** In place, since that needs neither free space nor a lock against the server's appending. */
async function blankOut(path: string, text: string, spans: { start: number; end: number }[]): Promise<void> {
  const file = spans.length > 0 && (await open(path, constants.O_WRONLY | constants.O_NOFOLLOW).catch(ignoreMissing));
  if (!file) return;
  try {
    for (const { start, end } of spans) await file.write(text.slice(start, end).replace(/[^\n]/g, ' '), start);
    await file.datasync();
  } finally {
    await file.close();
  }
}
