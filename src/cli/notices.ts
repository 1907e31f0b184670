// Warnings and hints that several commands print.

import { someOf } from '../base/names.js';
import { formatUri } from '../nbd/uri.js';
import type { Stats } from '../server/stats.js';
import { isOpenToAnyone } from '../store/access.js';
import { runningServer } from '../store/server-client.js';
import type { Store } from '../store/store.js';
import { type Address, reachable } from '../transport/address.js';

export function openDisksWarning(names: readonly string[]): string {
  return (
    'Warning: the server listens beyond loopback, and anyone who can reach it can read and write these disks: ' +
    `${someOf(names)}. Limit them with: glassdisk user set NAME --allow RANGE`
  );
}

export function warnIfOpen({ catalog, folder }: Store, names: readonly string[]): void {
  const open = names.filter((name) => isOpenToAnyone(catalog.user(name).access));
  if (open.length > 0 && runningServer(folder)?.exposed) console.error(openDisksWarning(open));
}

/** The token is in the URL's fragment, which a browser never sends to a server. */
export function dashboardLink({
  url,
  publicUrl = url,
  token,
}: {
  url: string;
  publicUrl?: string;
  token: string;
}): string {
  return `${publicUrl}/#token=${encodeURIComponent(token)}`;
}

export function connectionHints(address: Address, users: readonly string[]): string[] {
  if (users.length === 0) return ['There are no users yet. Add one, with no restart: glassdisk user create --help'];
  const uri = formatUri(reachable(address), users[0]);
  const word = /^[\w:/.-]+$/.test(uri) ? uri : `'${uri.replaceAll("'", '%27')}'`;
  return [
    `Each user is an export: ${someOf(users)}. To connect:`,
    `  nbdinfo ${word}`,
    `  nbdcopy ${word} disk.raw`,
    `  qemu-system-x86_64 -m 1G -hda ${word}`,
  ];
}

export function describeExperiment({ id, policyA, policyB }: NonNullable<Stats['experiment']>): string {
  return `A/B ${id}: ${policyA} against ${policyB}`;
}
