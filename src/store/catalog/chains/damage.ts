// What the verification of a store has found, and how far it has come.

import type { LayerRecord } from '../../../vdisk/layer.js';
import type { Catalog } from '../catalog.js';

export const VERIFICATION_SETTING = 'verification';

/** Layers are verified in the order of their ids. */
export interface Verification {
  readonly format: 1;
  /** When the last share was read, in ms since 1970. */
  readonly atMs: number;
  /** Where the next share begins. */
  readonly layerId: string;
  readonly block: number;
  /** When the last layer was last reached. */
  readonly finishedAt?: string;
}

export function verificationOf(catalog: Catalog): Verification | undefined {
  return catalog.setting(VERIFICATION_SETTING);
}

/** Each with the first block that is known to be damaged. */
export function damagedLayersIn(catalog: Catalog): (LayerRecord & { block: number })[] {
  const select = `SELECT id, block FROM damage CROSS JOIN layers ON id = layer_id WHERE state = 'ready'`;
  return catalog.rows<{ id: string; block: number }>(select).map(({ id, block }) => ({ ...catalog.layer(id), block }));
}

export function noteDamage(catalog: Catalog, layerId: string, block: number): void {
  const save = `INSERT INTO damage SELECT id, ? FROM layers WHERE id = ?
    ON CONFLICT DO UPDATE SET block = min(block, excluded.block)`;
  catalog.run(save, block, layerId);
}

export function forgetDamage(catalog: Catalog, layerId: string): void {
  catalog.run('DELETE FROM damage WHERE layer_id = ?', layerId);
}
