// Finds the current versions that registered machines would fail to boot from the network, or to work with.
import { setTimeout } from 'node:timers/promises';
import { messageOf } from '../base/errors.js';
import { printable } from '../base/names.js';
import { bootFilesOf, type StackOpener } from '../netboot/boot-files.js';
import { bootSettingsOf } from '../netboot/boot-settings.js';
import { inspect } from '../netboot/obstacles/inspect.js';
import type { Finding } from '../server/status.js';
import { machinesIn } from '../store/catalog/machines.js';
import { personalDiskNamed } from '../store/catalog/people.js';
import { describeVersion, imageOrGroupOf, type Version } from '../store/catalog/versions.js';
import type { Store } from '../store/store.js';

/** The fault may have been that of a linked image's source, or of the origin. */
const FAULT_KEPT_MS = 60_000;
/** A source that hangs must not hold up the other findings. */
const PATIENCE_MS = 5000;

interface Booted {
  readonly version: Version;
  /** Its boot settings, as JSON. */
  readonly settings: string;
}

interface Search {
  readonly settings: string;
  readonly findings: Promise<Finding[]>;
  staleAtMs: number;
}

/** A version is searched once for each change of its boot settings. */
export function kernelFinder(store: Store, open: StackOpener): (booted: readonly Booted[]) => Promise<Finding[]> {
  const searches = new Map<string, Search>();
  const findingsOf = ({ version, settings }: Booted): Search['findings'] => {
    const last = searches.get(version.layerId);
    if (last?.settings === settings && performance.now() < last.staleAtMs) return last.findings;
    const found = obstacleFindings(store, version, open).catch((error): Finding[] => {
      search.staleAtMs = performance.now() + FAULT_KEPT_MS;
      const message = `Machines cannot boot ${describeVersion(version)} from the network, and it is current.`;
      return [{ level: 'problem', topic: 'kernel', message, advice: printable(messageOf(error)) }];
    });
    const late = setTimeout(PATIENCE_MS, [], { ref: false });
    // Of two that are settled the first wins, so a late result is not lost.
    const search: Search = {
      settings,
      staleAtMs: Number.POSITIVE_INFINITY,
      get findings() {
        return Promise.race([found, late]);
      },
    };
    searches.set(version.layerId, search);
    return search.findings;
  };
  return async (booted) => (await Promise.all(booted.map(findingsOf))).flat();
}

/** Throws if there is nothing to boot. */
async function obstacleFindings(store: Store, version: Version, open: StackOpener): Promise<Finding[]> {
  const { layerId, kind, name } = version;
  const { obstacles } = await inspect(layerId, await bootFilesOf(store, layerId, open), open);
  return obstacles.map(({ stops, cause, cure, remedy }) => ({
    level: stops === 'room' ? 'note' : 'warning',
    topic: 'obstacle',
    message: `In ${kind} ${name}: ${cause}`,
    advice: remedy && kind === 'image' ? `${cure} Or run: glassdisk image prepare ${name}` : cure,
  }));
}

/** A disk with no network card is a virtual machine's, and a SAN boot runs the disk's own boot loader. */
export function bootedVersions({ catalog, versions }: Store): Booted[] {
  const withCards = new Set(machinesIn(catalog).map(({ user }) => user));
  const users = catalog.users();
  const hasSignIn = users.some(({ name, access }) => access.signIn && withCards.has(name));
  const booted = new Map<string, Version>();
  for (const user of users) {
    const base = imageOrGroupOf(user);
    if (!base || booted.has(`${base.kind} ${base.name}`)) continue;
    if (withCards.has(user.name) || (hasSignIn && personalDiskNamed(catalog, user.name)))
      booted.set(`${base.kind} ${base.name}`, versions.get(base));
  }
  return [...booted.values()].flatMap((version) => {
    const { image } = versions.under(version.layerId);
    const settings = image && bootSettingsOf(catalog, image);
    return settings && !settings.san ? [{ version, settings: JSON.stringify(settings) }] : [];
  });
}
