// Kea's lease file. It is a log, in which the last row for an address is the current one.
import { LineError } from '../../../base/text/lines.js';
import { plainHeading } from '../../../base/text/table-columns.js';
import type { Table } from '../../../base/text/table-rows.js';
import { ENDED_LEASE, type Lease, type Listing, macsOfClientId, withLatestLeases } from './listing.js';

const COLUMNS = ['address', 'hwaddr', 'validlifetime', 'expire', 'hostname'];

export function keaLeases({ headings, rows }: Table): Listing | undefined {
  const names = headings.map(plainHeading);
  if (!COLUMNS.every((column) => names.includes(column))) return undefined;
  const leases = new Map<string, Lease>();
  const lastNeeded = Math.max(...[...COLUMNS, 'state'].map((column) => names.indexOf(column)));
  for (const { line, cells } of rows) {
    if (cells.length <= lastNeeded || cells.slice(names.length).some(Boolean))
      throw new LineError(line, `it should have ${names.length} columns, and has ${cells.length}`);
    const cell = (column: string): string => cells[names.indexOf(column)] ?? '';
    const state = cell('state');
    // Kea deletes a lease by writing it again with no lifetime. Any other state is declined, expired or released.
    const isActive = Number(cell('validlifetime')) !== 0 && (Number(state) === 0 || /^default$/i.test(state));
    leases.set(cell('address'), {
      line,
      macs: macsOfClientId(cell('hwaddr')),
      name: cell('hostname'),
      expiry: Number(cell('expire')) || Date.parse(cell('expire')) / 1000 || 0,
      leftOut: isActive ? undefined : ENDED_LEASE,
    });
  }
  return { title: "Kea's leases", entries: withLatestLeases([...leases.values()]), fromDhcp: true };
}
