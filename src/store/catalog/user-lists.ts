// Queries over all users at once, for pages that are asked for often.
import type { Catalog } from './catalog.js';
import { PERSONAL_DISKS } from './people.js';

interface MachineRow {
  readonly id: string;
  readonly name: string;
  readonly room: string | null;
  readonly volatile: number;
  readonly access: string;
  readonly macs: string | null;
  readonly image: string | null;
  readonly group: string | null;
  readonly parentId: string | null;
  readonly trialId: string | null;
}

/** One query, since several for each of 2,000 users would keep machines waiting. */
const MACHINES = `SELECT disk_ids.id, name, room, volatile, access, image_name AS image, group_name AS "group",
    layers.parent_id AS parentId, trials.layer_id AS trialId, macs
  FROM users JOIN layers ON layers.id = users.layer_id JOIN disk_ids ON disk_ids.user_name = name
    LEFT JOIN room_members ON room_members.user_name = name LEFT JOIN trials ON trials.user_name = name
    LEFT JOIN (SELECT user_name AS booted, group_concat(mac) AS macs FROM machines GROUP BY 1) ON booted = name
  WHERE name NOT IN (SELECT user_name FROM drafts UNION SELECT user_name FROM ${PERSONAL_DISKS}) ORDER BY name`;

/** The users that are neither drafts nor people's. */
export function machineRowsIn(catalog: Catalog): MachineRow[] {
  return catalog.rows(MACHINES);
}

export function persistentUsersIn(catalog: Catalog): string[] {
  return catalog.values('SELECT name FROM users WHERE NOT volatile ORDER BY name');
}

/** Each user, with the layer under its own. */
export function parentsOfUsers(catalog: Catalog): Pick<MachineRow, 'name' | 'parentId'>[] {
  const select = 'SELECT name, parent_id AS parentId FROM users JOIN layers ON id = layer_id ORDER BY name';
  return catalog.rows(select);
}
