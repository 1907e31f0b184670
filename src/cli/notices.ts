// Warnings and hints that several commands print.

import { someOf } from '../base/names.js';
import { formatUri } from '../nbd/uri.js';
import type { Stats } from '../server/stats.js';
import { type Address, reachable } from '../transport/address.js';

/** The token is in the URL's fragment, which a browser never sends to a server. */
export function consoleLink({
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
  if (users.length === 0) return ['There are no disks yet. Add one, with no restart: glassdisk disk create --help'];
  const uri = formatUri(reachable(address), users[0]);
  const word = /^[\w:/.-]+$/.test(uri) ? uri : `'${uri.replaceAll("'", '%27')}'`;
  return [
    `Each disk is an export: ${someOf(users)}. To connect:`,
    `  nbdinfo ${word}`,
    `  nbdcopy ${word} disk.raw`,
    `  qemu-system-x86_64 -m 1G -hda ${word}`,
  ];
}

export function describeExperiment({ id, policyA, policyB }: NonNullable<Stats['experiment']>): string {
  return `A/B ${id}: ${policyA} against ${policyB}`;
}
