import { randomBytes } from 'node:crypto';
import { chmodSync, mkdirSync, readdirSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { awaitDone, callWhenSettled } from '../callbacks.js';
import { codeOf, GlassdiskError, type Log, messageOf, type Note } from '../errors.js';
import { Catalog } from './catalog.js';
import type { FileSystem } from './file-system.js';
import { GroupCommit } from './group-commit.js';
import { hostFileSystem } from './host-file-system.js';
import type { Layer, LayerRecord } from './layer.js';
import { LayerFiles } from './layer-files.js';
import { LayerWriter } from './layer-writer.js';
import { LinkedLayer } from './linked-layer.js';
import { leaveToOwner } from './ownership.js';
import { isAlive } from './scratch-folder.js';
import { SealedLayer } from './sealed-layer.js';
import { UserLayer } from './user-layer.js';
import { Versions } from './versions.js';

export interface StoreOptions {
  readonly log?: Log;
  readonly note?: Note;
  readonly fileSystem?: FileSystem;
}

/** An edge's way to its origin. */
export interface Upstream {
  open(record: LayerRecord): Promise<Layer>;
  /** Reserves a new user's name among all of the origin's servers. */
  claim(user: string): Promise<void>;
}

/** A folder with a catalog and layer files. It sees that a layer appears whole or not at all. */
export class Store {
  readonly folder: string;
  readonly catalog: Catalog;
  readonly versions: Versions;
  readonly log: Log;
  readonly note: Note;
  upstream: Upstream | undefined;
  private readonly layerFolder: string;
  private readonly fileSystem: FileSystem;
  /** A room of volatile machines that boot together share a few sweeps. */
  private readonly sweeps = new GroupCommit((done) => callWhenSettled(this.sweepNow(), done));

  /** Creates the store if there is none. */
  constructor(folder: string, { log = () => {}, note = () => {}, fileSystem = hostFileSystem }: StoreOptions = {}) {
    this.folder = resolve(folder);
    this.layerFolder = join(this.folder, 'layers');
    this.log = log;
    this.note = note;
    this.fileSystem = fileSystem;
    try {
      mkdirSync(this.folder, { recursive: true, mode: 0o700 });
      if (readdirSync(this.folder).length === 0) chmodSync(this.folder, 0o700);
      if (mkdirSync(this.layerFolder, { recursive: true, mode: 0o700 })) leaveToOwner(this.layerFolder);
    } catch (error) {
      throw new GlassdiskError(`Cannot use ${this.folder} as a store: ${messageOf(error)}.`);
    }
    this.catalog = new Catalog(join(this.folder, 'catalog.db'), readdirSync(this.layerFolder).length === 0);
    this.versions = new Versions(this.catalog);
  }

  close(): void {
    this.catalog.close();
  }

  filesOf(record: LayerRecord): LayerFiles {
    return new LayerFiles(this.fileSystem, this.layerFolder, record);
  }

  /** Opens an image or a group. */
  openShared(record: LayerRecord): Promise<Layer> {
    if (this.upstream) return this.upstream.open(record);
    return record.link ? LinkedLayer.open(record, this.log) : SealedLayer.open(this.filesOf(record), this.log);
  }

  /** Opens a layer and those under it, topmost first, while `use` runs. Nobody else may have a user's layer open. */
  async withStack<Result>(layerId: string | null, use: (layers: Layer[]) => Promise<Result>): Promise<Result> {
    const layers: Layer[] = [];
    try {
      for (const record of this.catalog.stackFrom(layerId))
        layers.push(
          await (record.kind === 'user' ? UserLayer.open(this.filesOf(record), this.log) : this.openShared(record)),
        );
      return await use(layers);
    } finally {
      await Promise.allSettled(layers.map((layer) => layer.close()));
    }
  }

  /** Writes a layer with `fill`, makes it durable, and then lets `publish` refer to it, in one transaction. */
  async addLayer(
    description: Omit<LayerRecord, 'id'>,
    publish: (id: string) => void,
    fill?: (writer: LayerWriter) => Promise<void>,
  ): Promise<void> {
    const record = { ...description, id: randomBytes(8).toString('hex') };
    const files = this.filesOf(record);
    if (record.kind !== 'user') this.catalog.checkIsOrigin();
    await this.sweep();
    this.catalog.beginLayer(record);
    try {
      if (!record.link) {
        const writer = await LayerWriter.create(files);
        await fill?.(writer);
        await writer.finish();
      }
      // The store's own name may be as new as the layer. Its parent is not always ours to open.
      await this.fileSystem.syncFolder(dirname(this.folder)).catch(() => {});
      this.catalog.atomically(() => {
        if (!this.catalog.moveLayer(record.id, 'building', 'ready')) {
          throw new GlassdiskError('Another process took the new layer for abandoned, and removed it. Try again.');
        }
        publish(record.id);
      });
    } catch (error) {
      await this.abandon(files);
      throw codeOf(error) === 'ENOSPC'
        ? new GlassdiskError(`The disk that holds ${this.folder} is full.`, 'ENOSPC')
        : error;
    }
    await this.sweep();
  }

  /** Removes the layers that the catalog marks as garbage, and those whose builder died. Never anything else. */
  sweep(): Promise<void> {
    return awaitDone((done) => this.sweeps.run(done));
  }

  private async sweepNow(): Promise<void> {
    const { catalog } = this;
    try {
      for (const { id, builderPid } of catalog.layers('building')) {
        if (!isAlive(builderPid)) catalog.moveLayer(id, 'building', 'dead');
      }
      const dead = catalog.layers('dead');
      if (dead.length === 0) return;
      await Promise.all(dead.map((record) => this.filesOf(record).remove()));
      catalog.atomically(() => {
        // A layer is younger than the one under it, and must go first.
        for (const { id } of dead.reverse()) catalog.deleteLayer(id);
      });
    } catch (error) {
      this.log(`An unused layer stays until the next try: ${messageOf(error)}`);
    }
  }

  private async abandon(files: LayerFiles): Promise<void> {
    const { id } = files.record;
    await files.close();
    try {
      // Files first: on a full disk the catalog cannot change until they are gone. A commit that reported failure
      // may yet have landed, so ask.
      if (this.catalog.hasLayer(id)) return;
      await files.remove();
      this.catalog.moveLayer(id, 'building', 'dead');
      this.catalog.deleteLayer(id);
    } catch {
      // The row still says "building", so a later sweep removes it.
    }
  }
}
