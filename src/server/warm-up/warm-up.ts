import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { GlassdiskError, messageOf } from '../../base/errors.js';
import { SerialQueue } from '../../base/serial-queue.js';
import type { StoreCost } from '../../cache/store-cost.js';
import { trialReadsOf } from '../../netboot/guests/trial-reads.js';
import type { ImageOrGroup } from '../../store/catalog/versions.js';
import type { Store } from '../../store/store.js';
import type { Layer } from '../../vdisk/layer.js';
import type { CacheManager } from '../cache-manager.js';
import type { UserExports } from '../user-exports.js';
import { WarmJob, type WarmStatus } from './warm-job.js';

/** After a machine has needed the store, it is left to the machines for this long. */
const QUIET_MS = 100;
/** While machines read from the cache, there is this pause after each read, so that they have the processor. */
const PACE_MS = 5;
/** The most reads at once, on a store that has room for them. */
const MAX_RUNNING = 8;
/** An edge gets new versions with no command to announce them, so they are also looked for this often. */
const CHECK_MS = 30_000;
/** How long `warm` waits for its job before it answers with the progress. */
const ANSWER_MS = 2000;

/** Loads what the machines are going to read, while they do not need the store. */
export class WarmUp {
  /** By the ids of their top layers. The last is the most urgent. */
  private readonly jobs = new Map<string, WarmJob>();
  /** The top layers that have had their warm-up, and that some user's next boot is still on. */
  private warmed = new Set<string>();
  private readonly ending = new AbortController();
  /** Jobs are prepared one at a time, since that opens layers. */
  private readonly preparing = new SerialQueue();
  private working: Promise<void> | undefined;
  private timer: NodeJS.Timeout | undefined;
  /** How many of its reads are under way, and what to call when one ends. */
  private running = 0;
  private wake: (() => void) | undefined;

  constructor(
    private readonly store: Store,
    private readonly cacheManager: CacheManager,
    private readonly exports: UserExports,
  ) {}

  start(): void {
    this.timer = setInterval(() => this.warmNewVersions(), CHECK_MS).unref();
    this.warmNewVersions();
  }

  /** Warms the versions that users will boot next, each once. A layer that cannot be read is left for a boot to report. */
  warmNewVersions(): void {
    const { catalog, versions } = this.store;
    this.inTurn(async () => {
      if (!this.isPossible) return;
      const tops = await catalog.read(() =>
        catalog
          .users()
          .flatMap((user) => (user.volatile ? versions.targetOf(user) : catalog.layer(user.layerId).parentId) ?? []),
      );
      const fresh = [...new Set(tops)].filter((id) => !this.warmed.has(id));
      this.warmed = new Set(tops);
      const stacks = [];
      for (const id of fresh) stacks.push(await this.exports.layersToRead(id).catch(() => []));
      if (stacks.length === 0) return;
      await this.cacheManager.models.catchUp();
      await this.add(fresh.join(), stacks.flat());
    }).catch(() => {});
  }

  /** A machine has asked for its boot script, and will read this version in a few seconds. */
  expectBoot(layerId: string): void {
    if (this.isPossible) this.jobFor(layerId).catch(() => {});
  }

  /** Starts warming a version, or joins the job that does. Ask again until it is done. */
  async warm(of: ImageOrGroup, number?: number): Promise<WarmStatus> {
    const { catalog, versions } = this.store;
    const { layerId } = await catalog.read(() =>
      number === undefined ? catalog[of.kind](of.name) : versions.get(of, number),
    );
    if (this.cacheManager.experiment)
      throw new GlassdiskError('The cache is not warmed during an A/B, since that would skew it.');
    if (!this.cacheManager.cache.blocks.directory.policy.expected)
      throw new GlassdiskError('The running policy does not warm the cache. Run: glassdisk policy set cpcs+');
    await this.cacheManager.models.catchUp();
    const job = await this.jobFor(layerId);
    await Promise.race([this.working, sleep(ANSWER_MS, undefined, { ref: false })]);
    const status = job.status();
    if (status.done && job.error)
      throw new GlassdiskError(`Not all of the ${of.kind} ${of.name} could be loaded: ${messageOf(job.error)}`);
    return status;
  }

  /** Reads that are under way may still end afterwards. */
  async stop(): Promise<void> {
    clearInterval(this.timer);
    this.ending.abort();
    this.wake?.();
    await Promise.all([this.preparing.drain(), this.working]);
  }

  private get isPossible(): boolean {
    return this.cacheManager.models.canWarm && !this.cacheManager.experiment;
  }

  private inTurn<Result>(prepare: () => Promise<Result>): Promise<Result> {
    return this.preparing.run(() => {
      if (this.ending.signal.aborted) throw new GlassdiskError('The server is stopping.');
      return prepare();
    });
  }

  private jobFor(layerId: string): Promise<WarmJob> {
    return this.inTurn(async () => this.add(layerId, await this.exports.layersToRead(layerId)));
  }

  private async add(key: string, layers: readonly Layer[]): Promise<WarmJob> {
    const { jobs } = this;
    const job = jobs.get(key) ?? (await this.newJob(layers));
    jobs.delete(key);
    jobs.set(key, job);
    this.working ??= this.work();
    return job;
  }

  private async newJob(layers: readonly Layer[]): Promise<WarmJob> {
    const trials = new Map<Layer, [number, number][]>();
    for (const layer of new Set(layers)) trials.set(layer, await trialReadsOf(this.store, layer.record.id));
    return new WarmJob(this.cacheManager.cache, trials, () => this.exports.layersInUse());
  }

  private async work(): Promise<void> {
    const { jobs } = this;
    const { signal } = this.ending;
    let before = this.machinesSoFar();
    await nextTurn();
    while (jobs.size > 0 && !signal.aborted) {
      const [key, job] = [...jobs][jobs.size - 1];
      const now = this.machinesSoFar();
      const [usedStore, usedCache] = [now.storeReads > before.storeReads, now.reads > before.reads];
      const cost = this.cacheManager.experiment ? undefined : job.nextCost;
      before = now;
      if (!cost && job.running === 0) {
        jobs.delete(key);
      } else if (cost && (usedStore || cost.runningReads > this.running)) {
        await sleep(QUIET_MS, undefined, { signal }).catch(() => {});
      } else if (cost && hasRoom(cost)) {
        this.readNext(job, cost);
        await (usedCache ? sleep(PACE_MS) : nextTurn());
      } else {
        await new Promise<void>((resolve) => {
          this.wake = resolve;
        });
      }
    }
    this.working = undefined;
  }

  private machinesSoFar(): { reads: number; storeReads: number } {
    const { cache } = this.cacheManager;
    const { reads, storeReads } = cache.totals();
    return { reads, storeReads: storeReads - cache.warmUpTraffic.storeReads };
  }

  private readNext(job: WarmJob, cost: StoreCost): void {
    const fetch = job.readNext(isMeasured(cost) ? cost.bestBlocks : 1);
    if (!fetch) return;
    this.running++;
    fetch.whenDone(() => {
      this.running--;
      this.wake?.();
    });
  }
}

/** Until a store is measured, it gets single blocks: first one at a time, and then two. */
function isMeasured(cost: StoreCost): boolean {
  return cost.knowsLatency && (cost.knowsParallelism || !cost.isSlow);
}

function hasRoom(cost: StoreCost): boolean {
  if (isMeasured(cost)) return cost.hasRoom && cost.runningReads < MAX_RUNNING;
  return cost.runningReads < (cost.knowsLatency ? 2 : 1);
}
