// Puts one run together: copies what a copy of the store's catalog refers to, and makes that catalog the backup's.

import {
  forgetThisHost,
  type LastBackup,
  type Manifest,
  saveLastBackup,
  saveManifest,
} from '../../store/catalog/backups.js';
import { beginBoot } from '../../store/catalog/boots.js';
import type { Catalog } from '../../store/catalog/catalog.js';
import { forgetDamage, VERIFICATION_SETTING, verificationOf } from '../../store/catalog/chains/damage.js';
import {
  markAllAsCopies,
  type Reference,
  redirect,
  referencesIn,
  releaseAllLayers,
  replaceInPastRuns,
  takeLayersOfBackup,
} from '../../store/catalog/chains/history.js';
import { dropPins, pinKeyOf, pinsOf, sealAndPin } from '../../store/catalog/chains/pins.js';
import { hasSums } from '../../store/catalog/chains/seals.js';
import { forgetMoves } from '../../store/catalog/cluster/moves.js';
import { dropHolds } from '../../store/catalog/holds.js';
import { isSamePerson, ownerOf } from '../../store/catalog/owners.js';
import type { LayerRecord } from '../../vdisk/layer.js';
import { counterpartOf } from '../history/counterparts.js';
import { runsOf } from '../history/runs.js';
import type { Destination } from './destination.js';
import { type LayerCopier, LayerGone, Unreadable } from './layer-copier.js';

export class NextBackup {
  /** Why some layers keep their previous copy, or have none. */
  readonly faults = new Set<string>();
  /** The store's layers that the backup's disks are copies of. */
  readonly sourceIds: string[] = [];
  private readonly targets: [Reference, string | undefined][] = [];
  private readonly previous: ReadonlyMap<string, string>;

  /** `sealedIds` are the layers that were sealed for this run. */
  constructor(
    readonly catalog: Catalog,
    private readonly destination: Destination,
    private readonly copier: LayerCopier,
    private readonly sealedIds: ReadonlySet<string>,
  ) {
    const old = destination.store.catalog;
    this.previous = pinsOf(old, runsOf(old).at(-1) ?? '');
  }

  /** Returns false if a layer is gone from the store. A newer copy of its catalog then needs only the rest. */
  async copyLayers(): Promise<boolean> {
    const { catalog } = this;
    let isComplete = true;
    const noteIfGone = (error: unknown): void => {
      if (!(error instanceof LayerGone)) throw error;
      isComplete = false;
    };
    for (const record of this.sharedLayers()) await this.copyShared(record).catch(noteIfGone);
    for (const reference of referencesIn(catalog)) await this.copyDisk(reference).catch(noteIfGone);
    return isComplete;
  }

  /** Turns the copy of the store's catalog into that of its backup. */
  adaptCatalog(run: LastBackup): void {
    const { catalog, copier, destination } = this;
    const old = destination.store.catalog;
    catalog.atomically(() => {
      dropHolds(catalog);
      forgetMoves(catalog);
      for (const { id } of catalog.layers('building')) catalog.moveLayer(id, 'building', 'dead');
      takeLayersOfBackup(catalog, old);
      for (const record of copier.staged) {
        forgetDamage(catalog, record.id);
        // One from an earlier round may have lost its version since.
        if (record.kind !== 'user' || !canEnter(catalog, record)) continue;
        catalog.beginLayer(record);
        catalog.moveLayer(record.id, 'building', 'ready');
        replaceInPastRuns(catalog, record.id, copier.inventory.idsWithSeal(record.seal));
      }
      for (const [reference, layerId] of this.targets) redirect(catalog, reference, layerId);
      dropPins(catalog, run.startedAt);
      for (const { name, volatile } of catalog.users()) {
        // A disk in the backup is older than its machine remembers it, so no machine may reconnect to it.
        beginBoot(catalog, name, null);
        if (!volatile) sealAndPin(catalog, run.startedAt, name);
      }
      releaseAllLayers(catalog);
      catalog.markUnusedLayers();
      markAllAsCopies(catalog);
      this.saveSettings(run, destination.manifest);
    });
  }

  private saveSettings(run: LastBackup, manifest: Manifest): void {
    const { catalog } = this;
    const old = this.destination.store.catalog;
    const stillCounts = ([id]: [string, number]): boolean =>
      catalog.hasLayer(id) && catalog.layer(id).kind === 'user' && !hasSums(catalog, id);
    const digests = Object.fromEntries(Object.entries(manifest.digests).filter(stillCounts));
    const runs = [...runsOf(old).filter((each) => each !== run.startedAt), run.startedAt];
    saveManifest(catalog, { ...manifest, runs, digests });
    forgetThisHost(catalog);
    const verification = verificationOf(old);
    if (verification) catalog.saveSetting(VERIFICATION_SETTING, verification);
    else catalog.dropSetting(VERIFICATION_SETTING);
    if (this.faults.size === 0) saveLastBackup(catalog, run);
  }

  private sharedLayers(): LayerRecord[] {
    return this.catalog.layers('ready').filter(({ kind }) => kind !== 'user');
  }

  private async copyShared(record: LayerRecord): Promise<void> {
    await this.copier.copyShared(record).catch((error) => {
      if (!(error instanceof Unreadable && this.destination.store.catalog.hasLayer(record.id))) throw error;
      this.faults.add(error.message);
    });
  }

  private async copyDisk(reference: Reference): Promise<void> {
    const { catalog, copier } = this;
    const isDisk = reference.table === 'users';
    const own = catalog.layer(reference.layerId);
    if (reference.volatile) {
      this.targets.push([reference, await copier.copyAsEmpty(own)]);
      return;
    }
    // What a machine has written since the run began is for the next one.
    const record = (isDisk && !own.seal && catalog.chainFrom(own.id).find(({ id }) => this.sealedIds.has(id))) || own;
    const previousId = this.previousOf(reference);
    try {
      this.targets.push([reference, await copier.copyDisk(record, previousId, !isDisk)]);
      if (isDisk) this.sourceIds.push(record.id);
    } catch (error) {
      if (!(error instanceof Unreadable)) throw error;
      const kept = isDisk ? previousId : copier.inventory.anyCopyOf(record);
      this.faults.add(kept ? error.message : `${error.message} The backup has no copy of it.`);
      this.targets.push([reference, kept]);
    }
  }

  /** The same disk's layer in the last run. */
  private previousOf({ table, user, diskId }: Reference): string | undefined {
    const { catalog, previous } = this;
    const old = this.destination.store.catalog;
    const found = previous.get(diskId ?? user);
    if (found || table === 'set_aside') return found;
    const name = counterpartOf(catalog, user, old);
    const owner = name === undefined ? undefined : ownerOf(old, name);
    if (name === undefined || (owner && !isSamePerson(owner, ownerOf(catalog, user)))) return undefined;
    return previous.get(pinKeyOf(old, name));
  }
}

function canEnter(catalog: Catalog, { parentId, deltaOf }: LayerRecord): boolean {
  return [parentId, deltaOf].every((id) => !id || catalog.hasLayer(id));
}
