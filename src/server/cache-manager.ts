import { inBackground } from '../base/errors.js';
import { LiveCache } from '../cache/live-cache.js';
import type { RequestObserver } from '../cache/observers.js';
import { DEFAULT_POLICY } from '../cache/policies/registry.js';
import { chooseLivePolicy, type PolicyChoice } from '../cache/policy-selection/policy-choice.js';
import type { PolicyFactory } from '../cache/read-path.js';
import type { MinerFactory } from '../mining/miner.js';
import { WorkerMiner } from '../mining/worker-miner.js';
import { Shadows } from '../simulator/shadows.js';
import type { ExperimentLog, ExperimentRecord, PeriodRecord } from '../store/catalog/experiment-log.js';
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
  private observer: RequestObserver | undefined;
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
    this.models.handOver(this.cache.blocks.directory.policy);
  }

  /** Switches the whole cache to one policy, which ends any A/B. */
  async setPolicy(policy = this.policy): Promise<void> {
    const saved = this.experiment?.close();
    this.experiment = undefined;
    this.connectTaps();
    const switched = this.switchTo(policy);
    this.policy = policy;
    await Promise.all([saved, switched]);
  }

  /** Starts an A/B, whose first period begins with the next read. */
  startExperiment(record: ExperimentRecord, history: ExperimentLog, earlier: readonly PeriodRecord[] = []): void {
    const { cache } = this;
    const { log } = this.store;
    const choices = [record.policyA, record.policyB].map((label) => chooseLivePolicy(label));
    this.experiment = new Experiment(record, earlier, {
      switchTo: (arm) => inBackground(log, 'switch the policy', () => this.switchTo(choices[arm])),
      usage() {
        const { reads, zeroBlocks, hits, storeBlocks } = cache.totals();
        const { count, seconds } = cache.latency;
        return { reads: reads - zeroBlocks, hits, storeBlocks, requests: count, latencySeconds: seconds };
      },
      clockSeconds: cache.clockSeconds,
      random: () => Math.random(),
      history,
      log,
    });
    this.connectTaps();
  }

  /** Shows every read to one more observer, for good. */
  observe(observer: RequestObserver): void {
    this.observer = observer;
    this.connectTaps();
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
    const { directory } = cache.blocks;
    const figures = directory.policy.stats?.() ?? {};
    const [l1, cs, ca, cu] = ['l1', 'cs', 'ca', 'cu'].map((queue) => figures[`${queue}Blocks`] ?? 0);
    return {
      policy: this.policy.name,
      policyLabel: this.policy.label,
      cacheBlocks: cache.capacity,
      residentBlocks: directory.size,
      warmedBlocks: cache.warmUpTraffic.storeBlocks,
      ...cache.totals(),
      occupancy: 'l1Blocks' in figures ? { l1, cs, ca, cu } : null,
      latency: structuredClone(cache.latency),
      policyStats: experiment ? {} : figures,
      experiment: record ? { id: record.id, policyA: record.policyA, policyB: record.policyB } : null,
      shadows: this.shadows?.status() ?? null,
      recording: this.recorder?.status() ?? null,
    };
  }

  async close(): Promise<void> {
    const { experiment } = this;
    this.closed = true;
    this.experiment = undefined;
    await Promise.all([
      experiment?.close(),
      this.setShadows([]),
      this.setRecording(null),
      this.models.close(),
      this.cache.close(),
    ]);
  }

  private switchTo(policy: PolicyChoice): Promise<void> {
    const switched = this.cache.switchTo(this.factoryOf(policy));
    this.models.handOver(this.cache.blocks.directory.policy);
    return switched;
  }

  private connectTaps(): void {
    const { cache, experiment } = this;
    cache.observers = [experiment, this.shadows, this.recorder, this.observer].filter(
      (observer) => observer !== undefined,
    );
    cache.timesEveryRead = this.models.expectsLearner = experiment !== undefined;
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
   * Replaces a policy that has thrown with the default one. In an A/B it stays for its period, so that the
   * results show it.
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
