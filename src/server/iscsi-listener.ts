// The option to serve iSCSI. Its code is loaded only by a server that has the option.
import { GlassdiskError } from '../base/errors.js';
import { identityOf, savedOrigin } from '../cluster/identity.js';
import type { ChapAccounts } from '../iscsi/login/chap-accounts.js';
import type { TlsSettings } from '../nbd/server/tls.js';
import type { Catalog } from '../store/catalog/catalog.js';
import type { HostAndPort } from '../transport/address.js';
import type { Protocol } from '../transport/server.js';

export interface IscsiOptions {
  readonly listen: readonly HostAndPort[];
  readonly chap?: ChapAccounts;
}

export function checkIscsiIsAllowed(tls: TlsSettings | undefined): void {
  if (tls?.required)
    throw new GlassdiskError(
      'iSCSI is not encrypted, so --iscsi cannot go with required TLS. Add --tls on to allow it.',
    );
}

export async function loadIscsi(catalog: Catalog, { chap }: IscsiOptions): Promise<Protocol> {
  const { iscsiProtocol } = await import('../iscsi/target.js');
  // An edge uses its origin's, so that a disk keeps its identity when it moves.
  const saved = await catalog.read(() => savedOrigin(catalog) ?? catalog.setting<{ id: string }>('identity'));
  if (!saved) await catalog.write(() => identityOf(catalog));
  const { id } = saved ?? (await catalog.read(() => identityOf(catalog)));
  return iscsiProtocol({ storeId: id, chap });
}
