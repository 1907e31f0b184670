import { GlassdiskError } from '../../base/errors.js';
import { isAlive } from '../../base/scratch-folder.js';
import type { LayerRecord } from '../../vdisk/layer.js';
import { CatalogFile } from './sqlite/catalog-file.js';

type LayerRow = Omit<LayerRecord, 'link' | 'deltaOf'> & {
  link: string | null;
  deltaOf: string | null;
  builderPid: number;
  state: string;
};

const LAYERS = `SELECT id, kind, owner, parent_id AS parentId, size_bytes AS sizeBytes, link, builder_pid AS builderPid,
  delta_of AS deltaOf, state FROM layers`;
/**
 * The dead layers whose files must stay: while a delta shares their blocks, or as a pending patch. Every volatile boot
 * asks, so this starts from the dead layers and not from all.
 */
const NEEDED_IDS = `WITH RECURSIVE needed (id) AS (
  SELECT id FROM layers AS base
    WHERE state = 'dead' AND EXISTS (SELECT 1 FROM layers WHERE delta_of = base.id AND state != 'dead')
  UNION SELECT patch_id FROM patches CROSS JOIN layers ON id = layer_id WHERE state != 'dead'
  UNION SELECT delta_of FROM needed CROSS JOIN layers USING (id) WHERE delta_of NOT NULL) SELECT id FROM needed`;

/** The part of the catalog that says which layers exist, from when they are begun until they are garbage. */
export class LayerCatalog extends CatalogFile {
  layer(id: string): LayerRecord {
    const row = this.row<LayerRow>(`${LAYERS} WHERE id = ?`, id);
    if (!row) throw new GlassdiskError(`The catalog has lost layer ${id}.`, 'EIO');
    return toLayer(row);
  }

  hasLayer(id: string): boolean {
    return this.exists(`SELECT 1 FROM layers WHERE id = ? AND state = 'ready'`, id);
  }

  /** This layer and those under it, topmost first. */
  stackFrom(id: string | null): LayerRecord[] {
    if (id === null) return [];
    const layer = this.layer(id);
    return [layer, ...this.stackFrom(layer.parentId)];
  }

  /** The image and the group that this layer and those under it belong to. */
  namesUnder(id: string | null): { image: string | null; group: string | null } {
    const stack = this.stackFrom(id);
    const [image, group] = ['system', 'group'].map((kind) => stack.find((layer) => layer.kind === kind)?.owner ?? null);
    return { image, group };
  }

  layers(state: 'building' | 'ready' | 'dead'): (LayerRecord & { builderPid: number })[] {
    return this.rows<LayerRow>(`${LAYERS} WHERE state = ? ORDER BY rowid`, state).map(toLayer);
  }

  /** The complete layers that are in use: the ready ones, and the dead ones that those still need. */
  keptLayers(): LayerRecord[] {
    const select = `${LAYERS} WHERE state = 'ready' OR id IN (${NEEDED_IDS}) ORDER BY rowid`;
    return this.rows<LayerRow>(select).map(toLayer);
  }

  isKept(id: string): boolean {
    const select = `SELECT 1 FROM layers WHERE id = ? AND (state != 'dead' OR +id IN (${NEEDED_IDS}))`;
    return this.exists(select, id);
  }

  /** The dead layers that nothing needs. */
  garbageLayers(): LayerRecord[] {
    const select = `${LAYERS} WHERE state = 'dead' AND id NOT IN (${NEEDED_IDS}) ORDER BY rowid`;
    return this.rows<LayerRow>(select).map(toLayer);
  }

  beginLayer({ id, kind, owner, parentId, sizeBytes, link, deltaOf }: LayerRecord): void {
    const values = [id, kind, owner, parentId, sizeBytes, link && JSON.stringify(link), process.pid];
    this.atomically(() => {
      if (parentId !== null && !this.hasLayer(parentId))
        throw new GlassdiskError(`The version under ${owner} has just been deleted. Try again.`);
      if (deltaOf && !this.isKept(deltaOf))
        throw new GlassdiskError(`The previous snapshot of ${owner} has just been deleted. Try again.`);
      this.run(
        `INSERT INTO layers VALUES (?, ?, ?, ?, ?, ?, 'building', ?, ?, ?)`,
        ...values,
        new Date().toISOString(),
        deltaOf ?? null,
      );
    });
  }

  /** Changes a layer's state. Returns false, and changes nothing, if it was not in the state `from`. */
  moveLayer(id: string, from: 'building' | 'ready', to: 'ready' | 'dead'): boolean {
    return this.run('UPDATE layers SET state = ? WHERE id = ? AND state = ?', to, id, from) === 1;
  }

  deleteLayer(id: string): void {
    this.run(`DELETE FROM layers WHERE id = ? AND state = 'dead'`, id);
  }

  /** Without an id, all of them. Their files stay, as strays. */
  forgetUnfinishedLayers(id?: string): void {
    this.run(`DELETE FROM layers WHERE state = 'building' AND id = coalesce(?, id)`, id ?? null);
  }

  /** The unfinished layers whose builder has died. */
  abandonedLayerIds(): string[] {
    const select = `SELECT id, builder_pid AS pid, created_at AS createdAt FROM layers WHERE state = 'building'`;
    // In a container, a server has the same process id as the one that died before it.
    const startedAt = new Date(Date.now() - process.uptime() * 1000).toISOString();
    return this.rows<{ id: string; pid: number; createdAt: string }>(select)
      .filter(({ pid, createdAt }) => (pid === process.pid ? createdAt < startedAt : !isAlive(pid)))
      .map(({ id }) => id);
  }

  /** Marks as garbage the shared layers that no version, upper layer or edge refers to. Returns whether there were any. */
  markUnusedLayers(): boolean {
    const mark = `UPDATE layers SET state = 'dead' WHERE state = 'ready' AND kind != 'user'
      AND id NOT IN (SELECT parent_id FROM layers WHERE parent_id NOT NULL AND state != 'dead')
      AND id NOT IN (SELECT layer_id FROM versions WHERE layer_id NOT NULL)
      AND id NOT IN (SELECT boot_layer_id FROM versions WHERE boot_layer_id NOT NULL)
      AND id NOT IN (SELECT layer_id FROM images UNION SELECT layer_id FROM groups UNION SELECT layer_id FROM edge_layers)`;
    let any = false;
    while (this.run(mark) > 0) any = true;
    return any;
  }

  /** In any state. */
  knowsLayer(id: string): boolean {
    return this.ownerOfLayer(id) !== undefined;
  }

  ownerOfLayer(id: string): string | undefined {
    return this.value('SELECT owner FROM layers WHERE id = ?', id);
  }

  /** Whether it is a delta, or has one. */
  sharesBlocks(id: string): boolean {
    return this.exists('SELECT 1 FROM layers WHERE delta_of NOT NULL AND ? IN (id, delta_of)', id);
  }

  /** The delta that a backup has committed for a layer, and has not yet written into it. */
  patchOf(layerId: string): LayerRecord | undefined {
    const id = this.value<string>('SELECT patch_id FROM patches WHERE layer_id = ?', layerId);
    return id === undefined ? undefined : this.layer(id);
  }

  /** A patch is dead from the start, and is kept only by its row in `patches`. */
  addPatch(layerId: string, patch: LayerRecord): void {
    this.beginLayer(patch);
    this.moveLayer(patch.id, 'building', 'dead');
    this.run('INSERT INTO patches VALUES (?, ?)', layerId, patch.id);
  }

  patchedLayerIds(): string[] {
    const select = `SELECT id FROM patches JOIN layers ON id = layer_id WHERE state != 'dead'`;
    return this.values(select);
  }

  /** Without a layer, all of them. */
  dropPatches(layerId?: string): void {
    this.run('DELETE FROM patches WHERE layer_id = coalesce(?, layer_id)', layerId ?? null);
  }
}

function toLayer({ deltaOf, ...row }: LayerRow): LayerRecord & { builderPid: number } {
  return { ...row, link: row.link === null ? null : JSON.parse(row.link), ...(deltaOf && { deltaOf }) };
}
