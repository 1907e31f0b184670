import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { inBackground, messageOf } from '../../base/errors.js';
import type { Policy } from '../../cache/policy.js';
import type { Store } from '../../store/store.js';
import type { Layer } from '../../vdisk/layer.js';
import { LayerFamilies } from './layer-families.js';
import { readModel, type SavedModel, writeModel } from './model-file.js';

/** The model is saved once there has been no read for this long. */
const TICK_MS = 2000;
/** While reads never pause, it is saved after this many ticks: five minutes. */
const BUSY_TICKS = 150;

export const modelPathOf = ({ folder }: Store): string => join(folder, 'model');

/**
 * Saves what a policy has learned, and gives it to the next policy that can use it: after a switch, in an A/B, or after
 * a restart.
 */
export class ModelStore {
  readonly families: LayerFamilies;
  /** Set during an A/B, in which a policy that learns may take over while the layers stay open. */
  expectsLearner = false;
  private readonly path: string;
  private learner: Policy | undefined;
  /** The newest model, kept here while no running policy can use it. */
  private held: Float64Array | undefined;
  private writing = Promise.resolve();
  private readonly timer = setInterval(
    () => inBackground(this.store.log, 'save the model', () => this.tick()),
    TICK_MS,
  ).unref();
  private readsAtTick = 0;
  private readsAtSave = 0;
  private busyTicks = 0;

  constructor(
    private readonly store: Store,
    private readonly readsSoFar: () => number,
    /** Whether the store is still this server's. */
    private readonly mayWrite: () => boolean,
  ) {
    this.path = modelPathOf(store);
    const saved = this.read();
    this.families = new LayerFamilies(saved?.entries ?? []);
    this.held = saved?.numbers;
  }

  /** Whether a running policy warms the cache, and has seen any machine read, now or before a restart. */
  get canWarm(): boolean {
    return this.learner?.expectsAnything ?? false;
  }

  /** Lets the policy learn from the reads that it has only collected. */
  async catchUp(): Promise<void> {
    await this.learner?.catchUp?.();
  }

  /** Call it before a shared layer is first read. */
  async assignFamily(layer: Layer, below: readonly Layer[]): Promise<void> {
    if (this.learner || this.expectsLearner) await this.families.assignFamily(layer, below);
  }

  /** Call it when a new policy takes over the cache. If it can use the model it gets it, and its own is saved from then on. */
  handOver(policy: Policy): void {
    const numbers = this.save() ?? this.held;
    this.learner = policy.save ? policy : undefined;
    if (numbers) this.learner?.restore?.(numbers);
    this.held = this.learner ? undefined : numbers;
  }

  /** The model's file, up to date. Empty if there is none. */
  async contents(): Promise<Buffer> {
    if (this.readsSoFar() !== this.readsAtSave) this.save();
    await this.writing;
    return readFile(this.path).catch(() => Buffer.alloc(0));
  }

  async close(): Promise<void> {
    clearInterval(this.timer);
    if (this.readsSoFar() !== this.readsAtSave) this.save();
    await this.writing;
  }

  private tick(): void {
    const reads = this.readsSoFar();
    if (reads !== this.readsAtSave && (reads === this.readsAtTick || ++this.busyTicks >= BUSY_TICKS)) this.save();
    this.readsAtTick = reads;
  }

  private save(): Float64Array | undefined {
    this.readsAtSave = this.readsSoFar();
    this.busyTicks = 0;
    const numbers = this.learner?.save?.();
    const entries = this.families.toJSON();
    if (!numbers) return undefined;
    this.writing = this.writing
      .then(() => (this.mayWrite() ? writeModel(this.path, { entries, numbers }) : undefined))
      .catch((error) => this.store.log(`What the cache has learned is not saved yet: ${messageOf(error)}`));
    return numbers;
  }

  private read(): SavedModel | undefined {
    try {
      return readModel(this.path);
    } catch (error) {
      this.store.log(`The cache learns anew, since ${this.path} cannot be used: ${messageOf(error)}.`);
      return undefined;
    }
  }
}
