// The work that follows sealing: new layers get their checksums, and unwanted ones give their room back.

import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { stat } from 'node:fs/promises';
import { join } from 'node:path';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../base/errors.js';
import { DAY_MS } from '../../base/times.js';
import { addChecksums, type Pace } from '../../vdisk/chain/add-checksums.js';
import {
  costOfMerge,
  gainsLittle,
  hiddenRuns,
  hollowLayer,
  type LayerPair,
  mergeLayers,
} from '../../vdisk/chain/merge.js';
import type { OnProgress } from '../../vdisk/extent-stream.js';
import { type LayerRecord, labelOf } from '../../vdisk/layer.js';
import { manifestOf } from '../catalog/backups.js';
import { noteDamage } from '../catalog/chains/damage.js';
import {
  beginMerge,
  dropBookmarksBefore,
  finishMerge,
  hasBookmarksBefore,
  hasSums,
  isMerging,
  layersWithoutSums,
  mergeablePairs,
  noteSums,
  type Pair,
  pairOn,
  unmergeablePairs,
} from '../catalog/chains/seals.js';
import { snapshotNameOf } from '../catalog/snapshots.js';
import { hasDecayed } from '../formats/digests.js';
import type { Store } from '../store.js';
import { type FileLock, isLocked, isStoreLocked, tryLock } from '../store-lock.js';
import { dropPinsOfDeadCommands } from './pinning.js';

/** A backup's folder that has had no run for this long is compared with the disks at its next. */
const BOOKMARK_DAYS = 35;
/** A layer that could not be tidied is left alone for this long. */
const RETRY_MS = 3_600_000;
const SPARED_MS = 28 * DAY_MS;
/** The lock is offered to others, and new checksums are entered in the catalog, this often. */
const TURN_MS = 1000;
const POLL_MS = 50;
/** A command that has read this much, or has waited this long for the lock, leaves the rest to a running server. */
const COMMAND_BYTES = 256 * 2 ** 20;
const COMMAND_WAIT_MS = 2000;

export interface TidyOptions {
  /** Chooses the disks whose unwanted layers are hollowed where they cannot be merged. By default, none. */
  hollows?(disk: string): boolean;
  readonly pace?: Pace;
  /** Ends the work at its next step, without an error. */
  readonly signal?: AbortSignal;
  /** Called while another process has the lock. */
  onWaiting?(): void;
  /** Lets a process that waits for the lock go first. */
  readonly givesWay?: boolean;
  /** Leaves the merging for later. */
  readonly onlyChecksums?: boolean;
  /** Leaves large layers as they are for some weeks, for the sake of programs that copy the folder. */
  readonly sparesLargeLayers?: boolean;
  readonly onProgress?: OnProgress;
}

/** Does all of the work now or, if there is a server to go on with it, as much as takes a moment. */
export async function tidyAfter(store: Store, disks: readonly string[], onProgress?: OnProgress): Promise<void> {
  const ending = new AbortController();
  const hasServer = isStoreLocked(store.folder);
  const startMs = performance.now();
  let bytes = 0;
  const names = new Set(disks);
  await new Tidier(store).run({
    hollows: (disk) => names.has(disk),
    signal: ending.signal,
    onProgress,
    onWaiting: () => hasServer && performance.now() - startMs > COMMAND_WAIT_MS && ending.abort(),
    async pace(read) {
      bytes += read;
      if (hasServer && (bytes > COMMAND_BYTES || performance.now() - startMs > 2 * COMMAND_WAIT_MS)) ending.abort();
    },
  });
  // Otherwise the server notices within a minute.
  await store.server.refresh().catch(() => {});
}

/** Only one process at a time may change the files of sealed layers. Readers need no lock. */
export async function lockSealedLayers(store: Store, { signal, onWaiting }: TidyOptions = {}): Promise<FileLock> {
  const path = join(store.folder, 'tidy.lock');
  for (;;) {
    signal?.throwIfAborted();
    // If somebody has removed the file, its holder may still be at work.
    const lock = (existsSync(path) || !isLocked(path)) && store.space.reserve.retryWhenFullSync(() => tryLock(path, 0));
    if (lock) return lock;
    onWaiting?.();
    await sleep(POLL_MS);
  }
}

/** A failure is logged, and leaves the layer as it was. Disks work without any of this, and only take more room. */
export class Tidier {
  private readonly failedAtMs = new Map<string, number>();
  private options: TidyOptions = {};
  private lock: FileLock | undefined;
  private lockedAtMs = 0;
  /** The layers whose checksums are durable, and not yet in the catalog. */
  private summed: LayerRecord[] = [];

  constructor(private readonly store: Store) {}

  async run(options: TidyOptions = {}): Promise<void> {
    const { store } = this;
    const { catalog } = store;
    this.options = options;
    try {
      if (!options.onlyChecksums) await this.release();
      const ids = await catalog.read(() => layersWithoutSums(catalog));
      for (const [at, id] of ids.entries()) {
        options.onProgress?.('Taking checksums', at / ids.length);
        await this.attempt(id, () => this.addChecksums(id));
      }
      await this.noteSums();
      if (!options.onlyChecksums) await this.freeRoom();
    } catch (error) {
      if (!options.signal?.aborted) store.log(`Cannot tidy the layers: ${messageOf(error)}`);
    } finally {
      await this.unlock().catch(() => {});
    }
  }

  private async freeRoom(): Promise<void> {
    const { catalog } = this.store;
    const { hollows, onProgress } = this.options;
    for (let merged = true; merged; ) {
      merged = false;
      const pairs = await catalog.read(() => mergeablePairs(catalog));
      for (const [at, { lowerId }] of pairs.entries()) {
        onProgress?.('Merging layers', at / pairs.length);
        if (await this.attempt(lowerId, () => this.mergeOrHollow(lowerId))) merged = true;
      }
    }
    for (const { lowerId, owner } of hollows ? await catalog.read(() => unmergeablePairs(catalog)) : [])
      if (hollows?.(owner)) await this.attempt(lowerId, () => this.mergeOrHollow(lowerId));
  }

  private readonly pace: Pace = async (bytes) => {
    await nextTurn();
    await this.options.pace?.(bytes);
    this.options.signal?.throwIfAborted();
  };

  private async attempt(id: string, work: () => Promise<unknown>): Promise<unknown> {
    const { store, options, failedAtMs } = this;
    if (performance.now() - (failedAtMs.get(id) ?? -RETRY_MS) < RETRY_MS) return false;
    if (this.lock && performance.now() - this.lockedAtMs > TURN_MS) {
      await this.unlock();
      if (options.givesWay) await sleep(2 * POLL_MS);
    }
    if (!this.lock) {
      this.lock = await lockSealedLayers(store, options);
      this.lockedAtMs = performance.now();
    }
    await this.pace(0);
    try {
      return await work();
    } catch (error) {
      options.signal?.throwIfAborted();
      const record = await store.catalog.read(() => store.catalog.hasLayer(id) && store.catalog.layer(id));
      failedAtMs.set(id, performance.now());
      if (record) store.log(`Cannot tidy layer ${id} of ${labelOf(record)}: ${messageOf(error)}`);
      return false;
    }
  }

  private async unlock(): Promise<void> {
    await this.noteSums().finally(() => {
      this.lock?.release();
      this.lock = undefined;
    });
  }

  /** Lets go of what only a dead command or an abandoned backup has kept. */
  private async release(): Promise<void> {
    const { store } = this;
    const { catalog } = store;
    await dropPinsOfDeadCommands(store);
    const before = new Date(Date.now() - BOOKMARK_DAYS * DAY_MS).toISOString();
    if (await catalog.read(() => hasBookmarksBefore(catalog, before)))
      await catalog.write(() => dropBookmarksBefore(catalog, before));
    await store.sweep();
  }

  private async addChecksums(id: string): Promise<void> {
    const { store } = this;
    const { catalog } = store;
    const found = await catalog.read(() =>
      catalog.hasLayer(id) && !hasSums(catalog, id)
        ? { record: catalog.layer(id), snapshot: snapshotNameOf(catalog, id), manifest: manifestOf(catalog) }
        : undefined,
    );
    if (!found) return;
    const { record, snapshot, manifest } = found;
    // Checksums would make the damage look right.
    if (manifest && (await hasDecayed(store, manifest, record))) {
      await catalog.write(() => noteDamage(catalog, id, 0));
      throw new Error('it is not as it was backed up');
    }
    const files = store.filesOf(record);
    await addChecksums(files, snapshot, this.pace).finally(async () => {
      // A sweep may have missed the file of checksums.
      if (!(await catalog.read(() => catalog.hasLayer(id)))) await files.remove();
    });
    this.summed.push(record);
  }

  private async noteSums(): Promise<void> {
    const { catalog } = this.store;
    const summed = this.summed.splice(0);
    if (summed.length === 0) return;
    await catalog.write(() => {
      for (const { id, seal } of summed) noteSums(catalog, id, seal as string);
    });
  }

  /** Returns whether it merged. */
  private async mergeOrHollow(lowerId: string): Promise<boolean> {
    const { store, pace } = this;
    const { catalog, space } = store;
    const found = await catalog.read(() => {
      const pair = pairOn(catalog, lowerId);
      if (!pair) return undefined;
      const [lower, upper] = [lowerId, pair.upperId].map((id) => store.filesOf(catalog.layer(id)));
      return { pair, files: { lower, upper }, isResumed: isMerging(catalog, lowerId) };
    });
    if (!found) return false;
    const { pair, files, isResumed } = found;
    if (!isResumed && (await this.isSpared(files))) return false;
    if (isResumed || (pair.mayMerge && (await this.hasRoomToMerge(files)))) {
      const steps = { begin: beginMerge, finish: finishMerge };
      await this.withScratch(pair, files, (all) => mergeLayers(all, pace), steps);
      return true;
    }
    const hidden = await hiddenRuns(files);
    if (hidden.dataBlocks === 0) return false;
    await this.withScratch(pair, files, (all) => hollowLayer(all, hidden, pace));
    await space.measure();
    return false;
  }

  private async isSpared(files: Omit<LayerPair, 'scratch'>): Promise<boolean> {
    if (!this.options.sparesLargeLayers || !(await gainsLittle(files))) return false;
    const { mtimeMs } = await stat(files.lower.pathOf('data'));
    return Math.abs(Date.now() - mtimeMs) < SPARED_MS && !(await this.store.space.measure()).isLow;
  }

  private async hasRoomToMerge(files: Omit<LayerPair, 'scratch'>): Promise<boolean> {
    const bytes = await costOfMerge(files);
    return bytes === 0 || (await this.store.space.measure()).hasRoomFor(bytes);
  }

  /**
   * The scratch files are those of a layer that is begun on the pair and never finished. So the pair stays meanwhile,
   * and a sweep removes the files whatever happens.
   */
  private async withScratch(
    pair: Pair,
    files: Omit<LayerPair, 'scratch'>,
    work: (files: LayerPair) => Promise<void>,
    steps?: Record<'begin' | 'finish', typeof beginMerge>,
  ): Promise<void> {
    const { store } = this;
    const { catalog } = store;
    const record = {
      ...files.upper.record,
      id: randomBytes(8).toString('hex'),
      deltaOf: pair.upperId,
      seal: undefined,
    };
    await catalog.write(() => {
      catalog.beginLayer(record);
      steps?.begin(catalog, pair);
    });
    let isDone = false;
    try {
      await work({ ...files, scratch: store.filesOf(record) });
      isDone = true;
    } finally {
      await catalog.write(() => {
        if (isDone) steps?.finish(catalog, pair);
        catalog.moveLayer(record.id, 'building', 'dead');
      });
      await store.sweep();
    }
  }
}
