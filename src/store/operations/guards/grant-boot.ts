import { newToken, saveGrant } from '../../catalog/grants.js';
import type { Store } from '../../store.js';

/** Returns the export name for one boot of a guarded disk, such as a virtual machine's. */
export async function grantBoot({ catalog }: Store, name: string): Promise<string> {
  const token = newToken();
  await catalog.write(() => saveGrant(catalog, name, token));
  return `${name}/${token}`;
}
