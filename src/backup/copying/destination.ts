// The folder that a backup goes to: whether it may be used, and how a new backup replaces the one in it.

import { existsSync, mkdirSync, readdirSync, realpathSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, resolve, sep } from 'node:path';
import { codeOf, GlassdiskError, ignoreMissing, messageOf } from '../../base/errors.js';
import { quote, someOf } from '../../base/names.js';
import { type Manifest, manifestOf, saveManifest } from '../../store/catalog/backups.js';
import { Catalog } from '../../store/catalog/catalog.js';
import { layersThatAreNoCopies } from '../../store/catalog/chains/history.js';
import { IN_MEMORY } from '../../store/catalog/sqlite/schema.js';
import { wasWrittenTo } from '../../store/formats/digests.js';
import { applyPatches } from '../../store/formats/patches.js';
import { Store } from '../../store/store.js';
import { catalogPathIn, isStore, layerFileNames, makeStoreFolder } from '../../store/store-folder.js';
import { type FileLock, isStoreLocked, lockStore } from '../../store/store-lock.js';
import { chownToFolderOwner } from '../../vdisk/files/ownership.js';
import type { LayerRecord } from '../../vdisk/layer.js';
import { LayerFiles, PARTS } from '../../vdisk/layer-files.js';

/** Where new files wait until all of them are complete. It is emptied at the start and the end of every run. */
const STAGING = 'incoming';
/** What a folder may hold and still count as empty: a new file system's, and that of a first run that was killed. */
const HARMLESS = ['lost+found', 'server.lock', 'layers', STAGING];

export class Destination {
  /** The backup as it was before this run, until `commit`. */
  store: Store;

  /** Locks the folder, and finishes what an interrupted run left. `backupId` names the store that is backed up. */
  static async open(source: Store, given: string, backupId: string): Promise<Destination> {
    const folder = resolve(given);
    checkBackupFolder(source, folder, backupId);
    makeStoreFolder(folder);
    if (isStoreLocked(folder)) throw new GlassdiskError(`${folder} is in use, by a server or by another backup.`);
    const lock = lockStore(folder);
    let destination: Destination | undefined;
    try {
      checkBackupFolder(source, folder, backupId);
      emptyStaging(folder);
      if (!isStore(folder)) await createEmptyBackup(source, folder, backupId);
      destination = new Destination(source, folder, lock);
      await destination.finish();
      return destination;
    } catch (error) {
      destination?.close();
      lock.release();
      throw error;
    }
  }

  private constructor(
    private readonly source: Store,
    readonly folder: string,
    private readonly lock: FileLock,
  ) {
    this.store = this.openStore();
  }

  get manifest(): Manifest {
    return manifestOf(this.store.catalog) as Manifest;
  }

  get staging(): string {
    return join(this.folder, STAGING);
  }

  async emptyStaging(): Promise<void> {
    emptyStaging(this.folder);
    await this.finish();
  }

  /** Throws if the backup has been served, and has data that a new backup would destroy. */
  async checkIsUnused(): Promise<void> {
    const { store, manifest } = this;
    const { catalog } = store;
    const volatile = new Set(catalog.users().flatMap((user) => (user.volatile ? [user.layerId] : [])));
    const counts = (record: LayerRecord): boolean => !volatile.has(record.id) && this.hasData(record);
    const changed = new Set<string>();
    // A server gives a disk a new top layer even if it is only read.
    for (const record of layersThatAreNoCopies(catalog).filter(counts))
      if (
        !record.deltaOf ||
        !(await store
          .filesOf(record)
          .isUnwritten()
          .catch(() => false))
      )
        changed.add(record.owner);
    for (const record of Object.keys(manifest.digests).flatMap((id) => (catalog.hasLayer(id) ? catalog.layer(id) : [])))
      if (counts(record) && (await wasWrittenTo(store, manifest, record))) changed.add(record.owner);
    if (changed.size === 0) return;
    throw new GlassdiskError(
      `${this.folder} has been used as a store, and has changes to ${someOf([...changed])} that a backup would erase. To erase them, add --force.`,
    );
  }

  /** A linked image has no files, and an edge has only the maps of shared layers. */
  hasData({ link, kind }: LayerRecord, { catalog }: Store = this.store): boolean {
    return !link && (kind === 'user' || !catalog.isEdge());
  }

  stagedFilesOf(record: LayerRecord): LayerFiles {
    return new LayerFiles(this.source.fileSystem, this.staging, record, this.store.space);
  }

  /** A copy of the source's catalog as it is now, to become that of the new backup. */
  stageCatalog(): Catalog {
    const path = catalogPathIn(this.staging);
    writeFileSync(path, this.source.catalog.contents(), { mode: 0o600, flush: true });
    chownToFolderOwner(path);
    return new Catalog(path, 'change', this.store.space.reserve);
  }

  /**
   * Moves the staged layers in, and then the staged catalog, whose rename is the one step that replaces the previous
   * backup.
   */
  async commit(next: Catalog, staged: readonly LayerRecord[]): Promise<void> {
    const { catalog, fileSystem } = this.store;
    const addBare = (which: Catalog, record: LayerRecord): void =>
      which.beginLayer({ ...record, parentId: null, deltaOf: undefined, seal: undefined });
    // Each catalog lists the other's layers as unwanted. So whichever is there after a crash has them removed.
    next.atomically(() => {
      for (const record of [...catalog.layers('dead'), ...staged]) {
        if (next.knowsLayer(record.id)) continue;
        addBare(next, record);
        next.moveLayer(record.id, 'building', 'dead');
      }
    });
    catalog.atomically(() => {
      for (const record of staged) if (!catalog.knowsLayer(record.id)) addBare(catalog, record);
    });
    for (const record of staged) {
      const [from, to] = [this.stagedFilesOf(record), this.store.filesOf(record)];
      for (const part of PARTS) {
        // No layer has all of the parts.
        await fileSystem.rename(from.pathOf(part), to.pathOf(part)).catch(ignoreMissing);
      }
    }
    await fileSystem.syncFolder(join(this.folder, 'layers'));
    next.close();
    // Under the write lock, so that no journal of the old catalog is left to be rolled into the new one.
    catalog.atomically(() => renameSync(next.path, catalog.path));
    await fileSystem.syncFolder(this.folder);
    this.store.close();
    this.store = this.openStore();
  }

  /** Removes the layers that are no longer wanted, and finishes what an earlier release may have left. */
  async finish(): Promise<void> {
    const { store } = this;
    const { catalog } = store;
    catalog.atomically(() => {
      for (const { id } of catalog.layers('building')) catalog.moveLayer(id, 'building', 'dead');
    });
    await store.sweep();
    await applyPatches(store);
  }

  close(): void {
    this.store.close();
    rmSync(this.staging, { recursive: true, force: true });
    this.lock.release();
  }

  private openStore(): Store {
    const { log, fileSystem } = this.source;
    return new Store(this.folder, { mode: 'change', log, fileSystem, keepsAside: true });
  }
}

/** `source` need not exist yet. Until its first backup, it has no `backupId`. */
export function checkBackupFolder(source: Store, folder: string, backupId: string | undefined): void {
  const real = (path: string): string =>
    existsSync(path) ? realpathSync(path) : join(real(dirname(path)), basename(path));
  if (`${real(folder)}${sep}`.startsWith(`${real(source.folder)}${sep}`))
    throw new GlassdiskError(`${folder} is the store itself, or lies in it. A backup needs a folder of its own.`);
  const foreign = namesIn(folder).filter((name) => !HARMLESS.includes(name));
  const staged = namesIn(join(folder, STAGING)).filter((name) => !name.startsWith('catalog.db'));
  if (foreign.length + staged.length + layerFileNames(folder).length === 0) return;
  const refuse = (what: string): never => {
    throw new GlassdiskError(`${folder} ${what}. Give an empty folder, or one with a backup of this store.`);
  };
  if (!isStore(folder)) refuse(`holds other files, such as ${quote(foreign[0] ?? STAGING)}`);
  const store = new Store(folder, { mode: 'read' });
  try {
    const manifest = manifestOf(store.catalog);
    if (!manifest) refuse('is a store, and not a backup');
    if (manifest?.of !== backupId) refuse('is a backup of another store');
  } finally {
    store.close();
  }
}

function emptyStaging(folder: string): void {
  const staging = join(folder, STAGING);
  rmSync(staging, { recursive: true, force: true });
  mkdirSync(staging, { mode: 0o700 });
  chownToFolderOwner(staging);
}

function namesIn(folder: string): string[] {
  try {
    return readdirSync(folder);
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return [];
    throw new GlassdiskError(`Cannot use ${folder} for a backup: ${messageOf(error)}.`);
  }
}

/** The catalog appears together with its manifest, so that the next run knows the folder for its own. */
async function createEmptyBackup(source: Store, folder: string, backupId: string): Promise<void> {
  const catalog = new Catalog(IN_MEMORY, 'create', source.space.reserve);
  saveManifest(catalog, { of: backupId, digests: {} });
  const path = catalogPathIn(join(folder, STAGING));
  writeFileSync(path, catalog.contents(), { mode: 0o600, flush: true });
  catalog.close();
  chownToFolderOwner(path);
  renameSync(path, catalogPathIn(folder));
  for (const each of [folder, resolve(folder, '..')]) await source.fileSystem.syncFolder(each).catch(() => {});
}
