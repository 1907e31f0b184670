import { GlassdiskError } from '../../base/errors.js';
import { isAlive } from '../../base/scratch-folder.js';
import type { LayerRecord } from '../../vdisk/layer.js';
import { CatalogFile } from './sqlite/catalog-file.js';

type LayerRow = Omit<LayerRecord, 'link' | 'deltaOf' | 'seal'> & {
  link: string | null;
  deltaOf: string | null;
  seal: string | null;
  builderPid: number;
  state: string;
};

const LAYERS = `SELECT id, kind, owner, parent_id AS parentId, size_bytes AS sizeBytes, link, builder_pid AS builderPid,
  delta_of AS deltaOf, seal, state FROM layers LEFT JOIN seals ON layer_id = id`;
/** What can want a disk's layer. Several may want the same one, if it is sealed. */
export const REFERRING_TABLES = ['users', 'snapshots', 'set_aside', 'pins'];
const IS_REFERRED_TO = REFERRING_TABLES.map((table) => `SELECT 1 FROM ${table} WHERE layer_id = ?`).join(' UNION ALL ');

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

  /**
   * Whether the layer still reads as it did. One that stays only as the base of another loses the blocks that this
   * hides, and is never wanted again.
   */
  isWanted(id: string): boolean {
    return this.hasLayer(id) && !this.exists(`SELECT 1 FROM seals WHERE layer_id = ? AND use != 'wanted'`, id);
  }

  /** This layer of a disk and the sealed ones under it, topmost first. */
  chainFrom(id: string | undefined): LayerRecord[] {
    const chain: LayerRecord[] = [];
    for (let next = id; next !== undefined; next = chain.at(-1)?.deltaOf) chain.push(this.layer(next));
    return chain;
  }

  /** This layer and the versions' layers under it, topmost first. */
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
    return this.rows<LayerRow>(`${LAYERS} WHERE state = ? ORDER BY layers.rowid`, state).map(toLayer);
  }

  /**
   * The dead layers, but for the patches that an earlier release's backup has yet to apply. The youngest come first,
   * since a layer must go before the one under it.
   */
  garbageLayers(limit = -1): LayerRecord[] {
    const patches = `SELECT patch_id FROM patches CROSS JOIN layers ON id = layer_id WHERE state != 'dead'`;
    const select = `${LAYERS} WHERE state = 'dead' AND id NOT IN (${patches}) ORDER BY layers.rowid DESC LIMIT ?`;
    return this.rows<LayerRow>(select, limit).map(toLayer);
  }

  /** A layer that is begun with a seal must be written with its checksums. */
  beginLayer({ id, kind, owner, parentId, sizeBytes, link, deltaOf, seal }: LayerRecord): void {
    const values = [id, kind, owner, parentId, sizeBytes, link && JSON.stringify(link), process.pid];
    this.atomically(() => {
      if (parentId !== null && !this.hasLayer(parentId))
        throw new GlassdiskError(`The version under ${owner} has just been deleted. Try again.`);
      if (deltaOf && !this.hasLayer(deltaOf))
        throw new GlassdiskError(`The disk ${owner} was changed meanwhile. Try again.`);
      this.run(
        `INSERT INTO layers VALUES (?, ?, ?, ?, ?, ?, 'building', ?, ?, ?)`,
        ...values,
        new Date().toISOString(),
        deltaOf ?? null,
      );
      if (seal) this.run(`INSERT INTO seals VALUES (?, ?, 1, 'wanted')`, id, seal);
    });
  }

  /**
   * Nobody may write to the layer from now on. The time is in the seal because a catalog that is put back may let the
   * layer be written and sealed again.
   */
  sealLayer(id: string): void {
    this.run('INSERT OR IGNORE INTO seals (layer_id, seal) VALUES (?, ?)', id, `${id}@${Date.now()}`);
  }

  /** Call it when a reference to a disk's layer has gone. After the last, it stays only while a layer lies on it. */
  releaseLayer(id: string): void {
    for (let next: string | undefined = id; next && this.hasLayer(next); next = this.layer(next).deltaOf) {
      if (this.exists(IS_REFERRED_TO, ...REFERRING_TABLES.map(() => next))) return;
      if (this.exists(`SELECT 1 FROM layers WHERE delta_of = ? AND +state != 'dead'`, next)) {
        this.run(`UPDATE seals SET use = 'base' WHERE layer_id = ? AND use = 'wanted'`, next);
        return;
      }
      this.moveLayer(next, 'ready', 'dead');
    }
  }

  /** Changes a layer's state. Returns false, and changes nothing, if it was not in the state `from`. */
  moveLayer(id: string, from: 'building' | 'ready', to: 'ready' | 'dead'): boolean {
    return this.run('UPDATE layers SET state = ? WHERE id = ? AND state = ?', to, id, from) === 1;
  }

  deleteLayer(id: string): void {
    const deltaOf = this.value<string | null>('SELECT delta_of FROM layers WHERE id = ?', id);
    this.run(`DELETE FROM layers WHERE id = ? AND state = 'dead'`, id);
    if (deltaOf) this.releaseLayer(deltaOf);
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

  /** Marks as garbage the shared layers that no version, upper layer, edge, delivery or exam refers to. Returns whether there were any. */
  markUnusedLayers(): boolean {
    const mark = `UPDATE layers SET state = 'dead' WHERE state = 'ready' AND kind != 'user'
      AND id NOT IN (SELECT parent_id FROM layers WHERE parent_id NOT NULL AND state != 'dead')
      AND id NOT IN (SELECT layer_id FROM versions WHERE layer_id NOT NULL)
      AND id NOT IN (SELECT boot_layer_id FROM versions WHERE boot_layer_id NOT NULL)
      AND id NOT IN (SELECT layer_id FROM deliveries WHERE delivered_at IS NULL)
      AND id NOT IN (SELECT paper.value ->> 'id' FROM settings, json_each(settings.value) paper WHERE name GLOB 'papers/*')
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

  /** The delta that a backup by an earlier release has committed for a layer, and has not yet written into it. */
  patchOf(layerId: string): LayerRecord | undefined {
    const id = this.value<string>('SELECT patch_id FROM patches WHERE layer_id = ?', layerId);
    return id === undefined ? undefined : this.layer(id);
  }

  patchedLayerIds(): string[] {
    const select = `SELECT id FROM patches JOIN layers ON id = layer_id WHERE state != 'dead'`;
    return this.values(select);
  }

  dropPatch(layerId: string): void {
    this.run('DELETE FROM patches WHERE layer_id = ?', layerId);
  }
}

function toLayer({ deltaOf, seal, ...row }: LayerRow): LayerRecord & { builderPid: number } {
  const link = row.link === null ? null : JSON.parse(row.link);
  return { ...row, link, ...(deltaOf && { deltaOf }), ...(seal && { seal }) };
}
