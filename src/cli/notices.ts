import { type Address, formatUri, reachable } from '../nbd/address.js';
import type { Stats } from '../server/stats.js';

const NAMES_SHOWN = 5;

function someOf(names: readonly string[]): string {
  const more = names.length > NAMES_SHOWN ? ` and ${names.length - NAMES_SHOWN} more` : '';
  return names.slice(0, NAMES_SHOWN).join(', ') + more;
}

export function openDisksWarning(names: readonly string[]): string {
  return (
    'Warning: the server listens beyond loopback, and anyone who can reach it can read and write these disks: ' +
    `${someOf(names)}. Limit them with: glassdisk user set NAME --allow RANGE`
  );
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
