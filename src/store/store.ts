import { randomBytes } from 'node:crypto';
import { statSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { awaitDone, callWhenSettled } from '../base/callbacks.js';
import { GlassdiskError, isOutOfSpace, type Log, messageOf, type Note, orNothing } from '../base/errors.js';
import { GroupCommit } from '../base/group-commit.js';
import { BlockMap, DATA } from '../vdisk/block-map.js';
import { blocksFor } from '../vdisk/blocks.js';
import { openChain } from '../vdisk/chain/open-chain.js';
import { openStoredLayer, openUnverified } from '../vdisk/chain/stored-layer.js';
import type { FileSystem } from '../vdisk/files/file-system.js';
import { hostFileSystem } from '../vdisk/files/host-file-system.js';
import type { Layer, LayerRecord, MappedLayer } from '../vdisk/layer.js';
import { LayerFiles } from '../vdisk/layer-files.js';
import { type LayerRole, LayerWriter } from '../vdisk/layer-writer.js';
import { type DamageLog, SealedLayer } from '../vdisk/sealed-layer.js';
import { LinkedLayer } from '../vdisk/sources/linked-layer.js';
import { StoreSpace } from '../vdisk/space/store-space.js';
import { Catalog } from './catalog/catalog.js';
import { dropExpiredAside, hasExpiredAside } from './catalog/set-aside.js';
import { type CatalogMode, IN_MEMORY } from './catalog/sqlite/schema.js';
import { Versions } from './catalog/versions.js';
import { type RunningServer, serverOverHttp } from './running-server.js';
import { catalogPathIn, isNew, isStore, makeStoreFolder, noStoreError } from './store-folder.js';
import { StoredBytes } from './stored-bytes.js';

export interface StoreOptions {
  readonly log?: Log;
  readonly note?: Note;
  readonly fileSystem?: FileSystem;
  /** Where there is no store, `create` makes one, `change` fails, and `read` sees an empty one. By default, `create`. */
  readonly mode?: CatalogMode;
  /** Another file to use as the catalog: that of a backup's past run, or one that `recover` is rebuilding. */
  readonly catalogPath?: string;
  /** No set-aside disk expires. For a backup that is being made, which must hold what its store holds. */
  readonly keepsAside?: boolean;
}

export type NewLayer = Omit<LayerRecord, 'id'> & LayerRole;

export interface AddLayerOptions {
  /** The caller calls `sweep`. */
  readonly sweepsLater?: boolean;
  /** Gets the layers once they are durable, and must call `commit`. */
  committing?(records: readonly LayerRecord[], commit: () => Promise<void>): Promise<void>;
}

/** A merge removes a layer's files just after the catalog has done without it. One that is slow to open may see several. */
const MAX_OPENINGS = 10;
/** Their rows are deleted in one transaction, for which others wait. */
const LAYERS_PER_SWEEP = 250;

/** How an edge's store reaches its origin. */
export interface Upstream {
  open(record: LayerRecord): Promise<Layer>;
  /** Reserves a new user's name among all of the origin's servers. */
  claim(user: string): Promise<void>;
}

/** A folder with a catalog and layer files. It makes sure that a new layer appears whole or not at all. */
export class Store {
  readonly folder: string;
  readonly catalog: Catalog;
  readonly versions: Versions;
  readonly space: StoreSpace;
  readonly storedBytes = new StoredBytes();
  readonly exists: boolean;
  /** The ids of the holds that this process has, by user. */
  readonly holds = new Map<string, string>();
  readonly log: Log;
  readonly note: Note;
  upstream: Upstream | undefined;
  /** Set by a server. Called when a block that is read for a disk fails its checksum. */
  onDamage: ((layerId: string, block: number) => void) | undefined;
  /** The store's server, reached over HTTP. A server in this process puts itself here while it runs. */
  server: RunningServer;
  /** A server in this process puts a fence around it while it runs. */
  fileSystem: FileSystem;
  private readonly layerFolder: string;
  private readonly keepsAside: boolean;
  /** Only for a store that is opened for reading: which file `layers` has open. */
  private present: { catalog: Catalog; identity: string | undefined } | undefined;
  /** Batches the sweeps, so that volatile machines that boot together share a few. */
  private readonly sweeps = new GroupCommit((done) => callWhenSettled(this.sweepNow(), done));

  constructor(folder: string, options: StoreOptions = {}) {
    const { log = () => {}, note = () => {}, fileSystem = hostFileSystem, mode = 'create' } = options;
    this.folder = resolve(folder);
    this.layerFolder = join(this.folder, 'layers');
    this.keepsAside = options.keepsAside ?? false;
    this.log = log;
    this.note = note;
    this.fileSystem = fileSystem;
    this.server = serverOverHttp(this.folder);
    this.space = new StoreSpace(this.folder, log);
    const path = options.catalogPath ?? catalogPathIn(this.folder);
    const { reserve } = this.space;
    const identity = mode === 'read' && !options.catalogPath ? identityOf(path) : undefined;
    this.exists = mode === 'create' || isStore(this.folder);
    if (!this.exists && mode === 'change') throw noStoreError(this.folder);
    if (mode === 'create') makeStoreFolder(this.folder);
    const orExisting = mode === 'read' ? 'read' : 'change';
    this.catalog = this.exists
      ? new Catalog(path, mode === 'create' && isNew(this.folder) ? 'create' : orExisting, reserve)
      : new Catalog(IN_MEMORY, 'create', reserve);
    this.versions = new Versions(this.catalog);
    if (mode === 'read') this.present = { catalog: this.catalog, identity };
  }

  /**
   * The catalog that knows how the layers lie now. That is not `catalog` for a past run of a backup, nor once a new run
   * has replaced the backup that is being read.
   */
  get layers(): Catalog {
    const { present, catalog, folder } = this;
    if (!present || catalog.serverAccess) return catalog;
    const identity = identityOf(catalogPathIn(folder));
    if (identity !== undefined && identity !== present.identity) {
      const next = new Catalog(catalogPathIn(folder), 'read', this.space.reserve);
      if (present.catalog !== catalog) present.catalog.close();
      Object.assign(present, { catalog: next, identity });
    }
    return present.catalog;
  }

  close(): void {
    this.catalog.close();
    this.present?.catalog.close();
  }

  /**
   * Saves the spare catalog and refills the reserve of disk space. A failure is only logged: a store works without
   * both.
   */
  async updateSpareAndReserve(): Promise<void> {
    try {
      await this.space.refillReserve();
      this.catalog.saveSpare();
    } catch (error) {
      this.log(`Cannot save the spare catalog: ${messageOf(error)}`);
    }
  }

  filesOf(record: LayerRecord): LayerFiles {
    return new LayerFiles(this.fileSystem, this.layerFolder, record, this.space);
  }

  /** Opens an image or a group. */
  openShared(record: LayerRecord): Promise<Layer> {
    if (this.upstream) return this.upstream.open(record);
    return record.link ? LinkedLayer.open(record, this.log) : SealedLayer.open(this.filesOf(record), this.logDamage);
  }

  /** Opens a layer and those under it for reading, topmost first, while `use` runs. Nobody may write to it meanwhile. */
  readonly withStack = async <Result>(
    layerId: string | null,
    use: (layers: Layer[]) => Promise<Result>,
    open = this.openToRead,
  ): Promise<Result> => {
    const layers: Layer[] = [];
    try {
      for (const record of await this.readLayers((catalog) => catalog.stackFrom(layerId)))
        layers.push(await open(record));
      return await use(layers);
    } finally {
      await Promise.allSettled(layers.map((layer) => layer.close()));
    }
  };

  readonly openToRead = (record: LayerRecord): Promise<Layer> =>
    record.kind === 'user' ? this.openUserLayer(record) : this.openShared(record);

  readLayers<Result>(queries: (catalog: Catalog) => Result): Promise<Result> {
    const { layers } = this;
    return layers.read(() => queries(layers));
  }

  /**
   * Opens a disk's layer for reading, with the sealed ones under it. With `stopsAt`, those from the first that it
   * accepts are left out, and the result's record names that as its base.
   */
  async openUserLayer(
    { id }: Pick<LayerRecord, 'id'>,
    stopsAt?: (record: LayerRecord) => boolean,
  ): Promise<MappedLayer> {
    const chainNow = (): Promise<LayerRecord[]> => this.readLayers((catalog) => catalog.chainFrom(id));
    const patch = await this.readLayers((catalog) => catalog.patchOf(id));
    for (let chain = await chainNow(), opening = 1; ; opening++) {
      const end = chain.findIndex((record, depth) => depth > 0 && stopsAt?.(record));
      const record = stopsAt ? { ...chain[0], deltaOf: chain[end]?.id } : chain[0];
      try {
        const layer = await openChain(patch ? [patch, record] : chain.slice(0, end < 0 ? undefined : end), (each) =>
          patch && each === record ? this.openUnderPatch(record) : openStoredLayer(this.filesOf(each), this.logDamage),
        );
        return { ...layer, record };
      } catch (error) {
        const before = chain.length;
        chain = await chainNow();
        if (chain.length === before || opening === MAX_OPENINGS) throw error;
      }
    }
  }

  /**
   * Writes a layer with `fill` and makes it durable. Then it calls `publish`, in the transaction that marks the layer
   * as ready, to refer to it. `publish` must check again whatever its caller relied on.
   */
  addLayer(
    description: NewLayer,
    publish: (id: string) => void,
    fill?: (writer: LayerWriter) => Promise<void>,
  ): Promise<void> {
    return this.addLayers([{ ...description, fill }], ([id]) => publish(id));
  }

  /** As `addLayer`, for layers that appear together or not at all. */
  async addLayers(
    descriptions: readonly (NewLayer & { fill?(writer: LayerWriter): Promise<void> })[],
    publish: (ids: string[]) => void,
    { sweepsLater = false, committing = (_, commit) => commit() }: AddLayerOptions = {},
  ): Promise<void> {
    const { catalog, versions } = this;
    const layers = descriptions.map(({ snapshot, bootFiles, fill, ...rest }) => ({
      files: this.filesOf({ ...rest, id: randomBytes(8).toString('hex') }),
      role: { snapshot, bootFiles },
      fill,
    }));
    const records = layers.map(({ files }) => files.record);
    const sweepsNow = !sweepsLater || (await this.space.measure()).isLow;
    if (sweepsNow) await this.sweep();
    const onVersions = await catalog.write(() => {
      if (records.some(({ kind }) => kind !== 'user')) catalog.checkIsOrigin();
      for (const record of records) catalog.beginLayer(record);
      // The version under a new layer must still exist at the end. A parent of the same kind need not be a version.
      return records.filter(
        ({ parentId, kind }) => parentId && catalog.layer(parentId).kind !== kind && versions.at(parentId),
      );
    });
    try {
      for (const { files, role, fill } of layers) {
        if (files.record.link) continue;
        const writer = await LayerWriter.create(files);
        await fill?.(writer);
        await writer.finish(role, { withNames: false });
      }
      if (records.some(({ link }) => !link)) await this.fileSystem.syncFolder(this.layerFolder);
      // The store's folder may be new too, so sync its parent. We may lack the permission to open that.
      await this.fileSystem.syncFolder(dirname(this.folder)).catch(() => {});
      const commit = (): void => {
        if (!records.every(({ id }) => catalog.moveLayer(id, 'building', 'ready')))
          throw new GlassdiskError('Another process took the new layer for abandoned, and removed it. Try again.');
        const orphan = onVersions.find(({ parentId }) => !versions.at(parentId));
        if (orphan) throw new GlassdiskError(`The version under ${orphan.owner} has just been deleted. Try again.`);
        publish(records.map(({ id }) => id));
      };
      await committing(records, () => catalog.write(commit));
    } catch (error) {
      await this.abandon(layers.map(({ files }) => files));
      throw isOutOfSpace(error) ? this.space.fullError() : error;
    }
    if (sweepsNow) await this.sweep();
  }

  /**
   * Removes the layers that the catalog marks as garbage, and those whose builder died. Disks that were kept only to
   * undo a reset go when their time is up, or space is low. Never anything else.
   */
  sweep(): Promise<void> {
    return awaitDone((done) => this.sweeps.run(done));
  }

  private readonly logDamage: DamageLog = (line, damage) => {
    this.log(line);
    if (damage) this.onDamage?.(damage.layerId, damage.block);
  };

  /** A layer's own map may be half rewritten while it has a patch, whose map says which of its blocks count. */
  private async openUnderPatch(record: LayerRecord): Promise<MappedLayer> {
    const files = this.filesOf(record);
    const map = new BlockMap();
    map.set(0, blocksFor(record.sizeBytes), DATA);
    return { record, map, ...(await files.opening(() => openUnverified(files))) };
  }

  private async sweepNow(): Promise<void> {
    const { catalog } = this;
    try {
      const { isLow } = await this.space.measure();
      // Every time sorts after '' and before '~'.
      const expiry = this.keepsAside ? '' : isLow ? '~' : new Date().toISOString();
      const [unfinished, hasExpired] = await catalog.read(
        () => [catalog.abandonedLayerIds(), hasExpiredAside(catalog, expiry)] as const,
      );
      if (unfinished.length > 0 || hasExpired) {
        await catalog.write(() => {
          for (const id of unfinished) catalog.moveLayer(id, 'building', 'dead');
          dropExpiredAside(catalog, expiry);
        });
      }
      // An abandoned layer may have been all that kept the one under it.
      for (let dead = await this.someGarbage(); dead.length > 0; dead = await this.someGarbage()) {
        await Promise.all(dead.map((record) => this.filesOf(record).remove({ withNames: false })));
        await this.fileSystem.syncFolder(this.layerFolder);
        await catalog.write(() => {
          for (const { id } of dead) catalog.deleteLayer(id);
        });
      }
    } catch (error) {
      this.log(`An unused layer stays until the next try: ${messageOf(error)}`);
    }
  }

  private someGarbage(): Promise<LayerRecord[]> {
    return this.catalog.read(() => this.catalog.garbageLayers(LAYERS_PER_SWEEP));
  }

  private async abandon(layers: readonly LayerFiles[]): Promise<void> {
    const { catalog } = this;
    const ids = layers.map(({ record }) => record.id);
    for (const files of layers) await files.close();
    try {
      // Remove the files first: on a full disk the catalog cannot change until they are gone. Check before that, since
      // a commit that reported failure may have succeeded.
      if (await catalog.read(() => ids.some((id) => catalog.hasLayer(id)))) return;
      for (const files of layers) await files.remove();
      await catalog.write(() => {
        for (const id of ids) {
          catalog.moveLayer(id, 'building', 'dead');
          catalog.deleteLayer(id);
        }
      });
    } catch {
      // The row still says "building", so a later sweep removes it.
    }
  }
}

/** Tells a file from the one that has replaced it. */
function identityOf(path: string): string | undefined {
  const stats = orNothing(() => statSync(path, { bigint: true }));
  return stats && `${stats.ino} ${stats.birthtimeNs}`;
}
