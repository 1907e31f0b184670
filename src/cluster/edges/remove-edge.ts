import { GlassdiskError } from '../../base/errors.js';
import { someOf } from '../../base/names.js';
import { EdgeRegistry } from '../../store/catalog/cluster/edge-registry.js';
import { changeAndCollect } from '../../store/garbage.js';
import type { EraseOptions, Outcome } from '../../store/operations/operation.js';
import type { Store } from '../../store/store.js';

/** Removes an edge, whose token then stops working. Without `force`, an edge on which users live is refused. */
export async function removeEdge(store: Store, name: string, { confirm, force }: EraseOptions = {}): Promise<Outcome> {
  const registry = new EdgeRegistry(store.catalog);
  const users = registry.usersOf(registry.get(name).name);
  if (users.length > 0 && !force)
    throw new GlassdiskError(
      `These disks live on ${name}: ${someOf(users)}. Move them with glassdisk disk move, or add --force.`,
    );
  await confirm?.(`This cuts the edge ${name} off${users.length > 0 ? ', and with it its disks' : ''}.`);
  await changeAndCollect(store, () => {
    const arrived = registry.usersOf(name).filter((user) => !users.includes(user));
    if (arrived.length > 0) throw new GlassdiskError(`These disks have just come to ${name}: ${someOf(arrived)}.`);
    registry.remove(name);
  });
  await store.server.refresh();
  return { report: [`Removed edge ${name}.`] };
}
