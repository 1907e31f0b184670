// Builds the publication that an origin sends to one edge.

import type { EdgeRecord } from '../../store/catalog/cluster/edge-registry.js';
import { versionRowsIn } from '../../store/catalog/cluster/mirrored-versions.js';
import { lastOutcomeOf, movesIn } from '../../store/catalog/cluster/moves.js';
import type { Store } from '../../store/store.js';
import { identityOf } from '../identity.js';
import type { Publication, Report } from './protocol.js';

export function publicationFor(
  { catalog }: Store,
  edge: EdgeRecord,
  report: Report,
  clashes: readonly string[],
): Omit<Publication, 'stamp'> {
  const versions = versionRowsIn(catalog);
  const moves = movesIn(catalog).filter((move) => move.edge === edge.name);
  // A user that is moving to the edge may lie on a withdrawn version, which the edge then needs too.
  const underMoves = moves.flatMap(({ user, direction }) => (direction === 'out' ? [catalog.user(user).layerId] : []));
  const tops = [...versions.flatMap((row) => [row.layer_id, row.boot_layer_id]), ...underMoves];
  const wanted = new Set(tops.flatMap((id) => catalog.stackFrom(id).map((layer) => layer.id)));
  const fateOf = (user: string): 'here' | 'elsewhere' | 'unknown' => {
    const home = catalog.homeOf(user);
    return home === edge.name ? 'here' : home || catalog.has('user', user) ? 'elsewhere' : 'unknown';
  };
  return {
    origin: identityOf(catalog),
    edge: { name: edge.name, number: edge.number },
    layers: catalog
      .layers('ready')
      .filter(({ id, kind }) => kind !== 'user' && wanted.has(id))
      .map(({ id, kind, owner, parentId, sizeBytes, link }) => ({
        ...{ id, kind, owner, parentId, sizeBytes },
        // The location of a linked image is not revealed to edges.
        link: link && { source: 'the origin', sourceBytes: sizeBytes, sample: '' },
      })),
    images: catalog.images(),
    groups: catalog.groups(),
    versions,
    moves,
    fates: Object.fromEntries(report.moving.map((user) => [user, fateOf(user)])),
    outcomes: report.moving.flatMap((user) => lastOutcomeOf(catalog, user, edge.name) ?? []),
    clashes,
  };
}
