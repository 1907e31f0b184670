// Who is to get which hand-out, and who has it. A hand-out's id is that of the layer with its files, which stays for as
// long as somebody waits for it.
import type { Catalog } from './catalog.js';

export interface Recipient {
  readonly person: string;
  /** Without one, it is for their home, which need not exist yet. Otherwise it goes when that disk is deleted. */
  readonly disk?: string;
}

export interface HandOut {
  readonly id: string;
  /** That of the file or folder. It is empty for a whole home. */
  readonly name: string;
  /** The folder in the home that it goes into. It is empty for the home itself. */
  readonly folder: string;
  /** Of the archive. */
  readonly sizeBytes: number;
  readonly sentAt: string;
}

export interface Delivery extends HandOut {
  readonly person: string;
  readonly deliveredAt: string | null;
  /** Why the last try failed, in the machine's words. */
  readonly failure: string | null;
}

const DELIVERIES = `SELECT layer_id AS id, name, folder, size_bytes AS sizeBytes, sent_at AS sentAt, person,
  delivered_at AS deliveredAt, failure FROM deliveries`;
const ORDER = 'ORDER BY sent_at, layer_id, person';

export function addDelivery(catalog: Catalog, handOut: HandOut, { person, disk }: Recipient): void {
  const { id, name, folder, sizeBytes, sentAt } = handOut;
  const diskId = disk === undefined ? null : catalog.diskId(catalog.user(disk).name);
  const insert = 'INSERT INTO deliveries VALUES (?, ?, ?, ?, ?, ?, ?, NULL, NULL)';
  catalog.run(insert, person, id, diskId, name, folder, sizeBytes, sentAt);
}

/** Oldest first, delivered or not. */
export function deliveriesTo(catalog: Catalog, { person, disk }: Recipient): Delivery[] {
  const diskId = disk === undefined ? null : (catalog.diskId(disk) ?? '');
  return catalog.rows(`${DELIVERIES} WHERE person = ? AND disk_id IS ? ${ORDER}`, person, diskId);
}

/** Without a failure, it has been delivered. Returns whether nobody waits for the hand-out any more. */
export function recordDelivery(
  catalog: Catalog,
  { person, id }: Delivery,
  failure: string | null,
  at: string,
): boolean {
  const update = `UPDATE deliveries SET failure = ?, delivered_at = ?
    WHERE person = ? AND layer_id = ? AND delivered_at IS NULL`;
  catalog.run(update, failure, failure === null ? at : null, person, id);
  return !catalog.exists('SELECT 1 FROM deliveries WHERE layer_id = ? AND delivered_at IS NULL', id);
}

export function removeDelivery(catalog: Catalog, { person, id }: Delivery): void {
  catalog.run('DELETE FROM deliveries WHERE person = ? AND layer_id = ?', person, id);
}

export function removeDeliveriesTo(catalog: Catalog, person: string): void {
  catalog.run('DELETE FROM deliveries WHERE person = ?', person);
}

/** Those of whole homes stay, so that none is brought in twice. */
export function forgetDeliveries(catalog: Catalog, before: string): void {
  catalog.run(`DELETE FROM deliveries WHERE delivered_at < ? AND name != ''`, before);
}
