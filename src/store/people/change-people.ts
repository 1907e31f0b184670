// Changes the details of people, and grows their homes: of all of them in one transaction, or of none.
import { GlassdiskError } from '../../base/errors.js';
import { quote } from '../../base/names.js';
import { formatSize } from '../../base/sizes.js';
import type { Catalog, UserRecord } from '../catalog/catalog.js';
import { checkSamePerson, homeDiskOf, personNamed, updatePerson } from '../catalog/people.js';
import { checkUndisturbed, withDisksOffline } from '../holds.js';
import { endBootIfWritesLost } from '../lost-writes.js';
import { type DryRunOptions, dryRunOutcome, type EraseOptions, type Outcome } from '../operations/operation.js';
import type { Store } from '../store.js';
import { copyUserLayers } from '../user-layers.js';
import { type PersonDetails, tidyDetails } from './rules.js';

export async function changePeople(
  store: Store,
  names: readonly string[],
  given: PersonDetails,
  { force, dryRun }: Pick<EraseOptions, 'force'> & DryRunOptions = {},
): Promise<Outcome> {
  const { catalog } = store;
  const changes = tidyDetails(given);
  if (Object.keys(changes).length === 0) throw new GlassdiskError('Give --full-name, --class, --no-class or --home.');
  if (changes.fullName !== undefined && names.length > 1)
    throw new GlassdiskError('A full name can be given to only one person at a time.');
  const toGrow = (): UserRecord[] => homesToGrow(catalog, names, changes.homeBytes);
  const [people, homes] = await catalog.read(() => [names.map((name) => personNamed(catalog, name)), toGrow()]);
  if (dryRun) return dryRunOutcome(names.map((name) => `Would give ${name} ${describe(changes)}.`));
  const publish = (layerIds: readonly string[]): void => {
    const newcomer = toGrow().find(({ name }) => !homes.some((home) => home.name === name));
    if (newcomer) throw new GlassdiskError(`The disk ${newcomer.name} was changed meanwhile. Try again.`);
    for (const [at, home] of homes.entries()) {
      checkUndisturbed(store, home);
      catalog.replaceUserLayer(home.name, layerIds[at]);
    }
    for (const person of people) updatePerson(catalog, { ...checkSamePerson(catalog, person), ...changes });
  };
  const held = homes.map(({ name }) => name);
  await withDisksOffline(store, held, { purpose: 'resized', force }, async () => {
    if (homes.length === 0) return catalog.write(() => publish([]));
    for (const name of held) await endBootIfWritesLost(store, name);
    const layerIds = homes.map(({ layerId }) => layerId);
    return copyUserLayers(store, layerIds, publish, { sizeBytes: changes.homeBytes });
  });
  return { report: names.map((name) => `Gave ${name} ${describe(changes)}.`) };
}

function homesToGrow(catalog: Catalog, people: readonly string[], sizeBytes: number | undefined): UserRecord[] {
  if (sizeBytes === undefined) return [];
  return people.flatMap((person) => {
    const name = homeDiskOf(catalog, person);
    if (name === undefined) return [];
    const home = catalog.user(name);
    const presentBytes = catalog.layer(home.layerId).sizeBytes;
    if (presentBytes > sizeBytes)
      throw new GlassdiskError(`The home of ${person} has ${formatSize(presentBytes)}, and can only grow.`);
    return presentBytes < sizeBytes ? [home] : [];
  });
}

function describe({ fullName, class: className, homeBytes }: PersonDetails): string {
  return [
    fullName !== undefined && (fullName === '' ? 'no full name' : `the full name ${quote(fullName)}`),
    className !== undefined && (className === null ? 'no class' : `class ${className}`),
    homeBytes !== undefined && `a home of ${formatSize(homeBytes)}`,
  ]
    .filter(Boolean)
    .join(', ');
}
