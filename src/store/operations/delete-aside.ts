import { asideOf, describeAside, dropAside } from '../catalog/set-aside.js';
import type { Store } from '../store.js';
import type { Confirmable, Outcome } from './operation.js';

export async function deleteAside(store: Store, id: number, { confirm }: Confirmable = {}): Promise<Outcome> {
  const { catalog } = store;
  const disk = await catalog.read(() => asideOf(catalog, id));
  await confirm?.(`This deletes ${describeAside(disk)}${disk.expiresAt ? '' : ', which may be the only copy'}.`);
  await catalog.write(() => dropAside(catalog, asideOf(catalog, id)));
  await store.sweep();
  return { report: [`Deleted ${describeAside(disk)}.`] };
}
