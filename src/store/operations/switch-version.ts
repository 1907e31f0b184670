// Chooses which version of an image or a group its users get. Running machines keep the one that they have.

import type { ImageOrGroup, Version } from '../catalog/versions.js';
import type { Store } from '../store.js';
import type { Outcome } from './operation.js';
import { whoStaysBehind } from './reports/version-advice.js';

export interface SwitchOutcome extends Outcome {
  /** The number of the version that is now current. */
  readonly current: number;
}

/** Makes a version the current one: by default, the newest. */
export function promoteVersion(store: Store, imageOrGroup: ImageOrGroup, number?: number): Promise<SwitchOutcome> {
  return applySwitch(store, imageOrGroup, () => reportCurrent(store, store.versions.promote(imageOrGroup, number)));
}

/** Goes back to the version that was current before. */
export function rollBackVersion(store: Store, imageOrGroup: ImageOrGroup): Promise<SwitchOutcome> {
  return applySwitch(store, imageOrGroup, () => reportCurrent(store, store.versions.rollBack(imageOrGroup)));
}

/** Gives some users a version instead of the current one. Without a number, or with the current one's, that ends. */
export function tryVersion(
  store: Store,
  imageOrGroup: ImageOrGroup,
  number: number | undefined,
  users: readonly string[],
): Promise<SwitchOutcome> {
  const { catalog, versions } = store;
  return applySwitch(store, imageOrGroup, () => {
    versions.tryOn(imageOrGroup, number, users);
    return users.map((user) => {
      const when = catalog.user(user).volatile ? 'at its next boot' : `when it is reset: glassdisk disk reset ${user}`;
      return `${user} gets version ${versions.get(imageOrGroup, number).number} ${when}.`;
    });
  });
}

async function applySwitch(store: Store, imageOrGroup: ImageOrGroup, change: () => string[]): Promise<SwitchOutcome> {
  const outcome = await store.catalog.write(() => {
    const former = store.versions.get(imageOrGroup).number;
    const report = change();
    const current = store.versions.get(imageOrGroup).number;
    if (current !== former) report[0] += ` Version ${former} was current before.`;
    return { report, current };
  });
  await store.server.refresh();
  return outcome;
}

function reportCurrent(store: Store, version: Version): string[] {
  const { kind, name, number } = version;
  return [
    `Version ${number} of ${kind} ${name} is current. Its volatile disks get it at their next boot.`,
    ...whoStaysBehind(store, version),
  ];
}
