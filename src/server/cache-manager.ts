import { GlassdiskError, inBackground } from '../base/errors.js';
import { LiveCache } from '../cache/live-cache.js';
import { DEFAULT_POLICY } from '../cache/policies/registry.js';
import { chooseLivePolicy, type PolicyChoice } from '../cache/policy-selection/policy-choice.js';
import type { PolicyFactory } from '../cache/read-path.js';
import type { MinerFactory } from '../mining/miner.js';
import { WorkerMiner } from '../mining/worker-miner.js';
import { Shadows } from '../simulator/shadows.js';
import type { BootRecord, ExperimentLog, ExperimentRecord } from '../store/catalog/experiment-log.js';
import type { Store } from '../store/store.js';
import { Recorder } from '../trace/recorder.js';
import type { RecordingSettings } from '../trace/recording-status.js';
import { BLOCK_BYTES } from '../vdisk/blocks.js';
import type { Layer } from '../vdisk/layer.js';
import { Experiment } from './experiments/experiment.js';
import { ModelStore } from './model/model-store.js';
import type { Stats } from './stats.js';

/** Owns a running server's cache, and changes its policy, A/B, shadows and recording while it serves. */
export class CacheManager {
  readonly cache: LiveCache;
  readonly models: ModelStore;
  experiment: Experiment | undefined;
  private shadows: Shadows | undefined;
  private recorder: Recorder | undefined;
  private closed = false;

  constructor(
    cacheBlocks: number,
    /** The policy outside experiments. */
    private policy: PolicyChoice,
    private readonly store: Store,
    mayWrite: () => boolean,
  ) {
    this.models = new ModelStore(store, () => this.cache.totals().reads, mayWrite);
    this.cache = new LiveCache(cacheBlocks, this.factoryOf(policy));
    this.handOverModel();
  }

  /** Switches the whole cache to one policy, which ends any A/B. */
  async setPolicy(policy = this.policy): Promise<void> {
    const saved = this.experiment?.close();
    const switched = this.cache.switchTo(this.factoryOf(policy));
    this.experiment = undefined;
    this.policy = policy;
    this.handOverModel();
    await Promise.all([saved, switched]);
  }

  checkCanSplit(): void {
    if (this.cache.capacity < 2) throw new GlassdiskError('An A/B needs a cache of at least two blocks.');
  }

  /** Starts an A/B: divides the cache between its two policies. */
  split(record: ExperimentRecord, history: ExperimentLog, earlier: readonly BootRecord[] = []): Promise<void> {
    const { cache } = this;
    this.checkCanSplit();
    const blocksOfB = Math.min(cache.capacity - 1, Math.max(1, Math.round(cache.capacity * record.shareB)));
    const arms = [
      { blocks: cache.capacity - blocksOfB, createPolicy: this.factoryOf(chooseLivePolicy(record.policyA)) },
      { blocks: blocksOfB, createPolicy: this.factoryOf(chooseLivePolicy(record.policyB)) },
    ];
    this.experiment = new Experiment(record, {
      history,
      earlier,
      settle: (counts) => cache.absorbCounts(counts),
      log: this.store.log,
    });
    const split = cache.split(arms, this.experiment);
    this.handOverModel();
    return split;
  }

  async setShadows(labels: readonly string[]): Promise<void> {
    const before = this.shadows;
    this.shadows = labels.length > 0 ? new Shadows(labels, this.cache, this.store.log) : undefined;
    this.connectTaps();
    await before?.close();
  }

  async setRecording(settings: RecordingSettings | null): Promise<void> {
    const before = this.recorder;
    // The new recorder counts the files that it finds, so the old one must have finished writing first.
    await before?.flush();
    this.recorder = settings ? new Recorder(settings, this.store.log) : undefined;
    this.connectTaps();
    await before?.flush();
  }

  stats(): Omit<Stats, 'running' | 'uptimeSeconds' | 'connections' | 'tiers' | 'edgeBytes'> {
    const { cache, experiment } = this;
    const record = experiment?.record;
    const figures = cache.arms.map(({ directory }) => directory.policy.stats?.() ?? {});
    const [l1, cs, ca, cu] = ['l1', 'cs', 'ca', 'cu'].map((queue) =>
      figures.reduce((sum, own) => sum + (own[`${queue}Blocks`] ?? 0), 0),
    );
    return {
      policy: this.policy.name,
      policyLabel: this.policy.label,
      cacheBlocks: cache.capacity,
      residentBlocks: cache.arms.reduce((sum, { directory }) => sum + directory.size, 0),
      warmedBlocks: cache.warmUpTraffic.storeBlocks,
      ...cache.totals(),
      occupancy: figures.some((own) => 'l1Blocks' in own) ? { l1, cs, ca, cu } : null,
      latency: structuredClone(cache.latency),
      policyStats: experiment ? {} : figures[0],
      experiment: record ? { id: record.id, policyA: record.policyA, policyB: record.policyB } : null,
      shadows: this.shadows?.status() ?? null,
      recording: this.recorder?.status() ?? null,
    };
  }

  async close(): Promise<void> {
    this.closed = true;
    await Promise.all([
      this.experiment?.close(),
      this.setShadows([]),
      this.setRecording(null),
      this.models.close(),
      this.cache.close(),
    ]);
  }

  private handOverModel(): void {
    this.models.handOver(this.cache.arms.map(({ directory }) => directory.policy));
  }

  private connectTaps(): void {
    this.cache.observers = [this.shadows, this.recorder].filter((observer) => observer !== undefined);
  }

  private factoryOf(policy: PolicyChoice): PolicyFactory {
    const createMiner: MinerFactory = (kind, settings, onMined) =>
      new WorkerMiner(kind, settings, onMined, { log: this.store.log });
    const familyOf = (number: number): number =>
      this.models.families.familyOf(this.cache.numbers.layerOf(number) as Layer);
    // Deferred, since a policy fails in the middle of a read.
    const onFailure = (error: Error): unknown => setImmediate(() => this.replaceFailed(policy, error));
    return (cache, store) =>
      policy.create(cache, { createMiner, blockBytes: BLOCK_BYTES, familyOf, ...store }, onFailure);
  }

  /**
   * Replaces a policy that has thrown with the default one. In an A/B the failed arm stays, so that the results show
   * it.
   */
  private replaceFailed(policy: PolicyChoice, error: Error): void {
    const replaces = !this.experiment && !this.closed && this.policy === policy;
    this.store.log(
      `${error.message} ${replaces ? `The cache goes on with ${DEFAULT_POLICY}.` : 'It admits nothing more.'}`,
    );
    if (replaces)
      inBackground(this.store.log, 'replace the policy', () => this.setPolicy(chooseLivePolicy(DEFAULT_POLICY)));
  }
}
