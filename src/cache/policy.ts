import type { Slot } from '../base/key-table.js';
import type { MinerFactory } from '../mining/miner.js';
import type { LayerKind } from '../vdisk/layer.js';
import type { BlockKey } from './block-key.js';
import type { StoreCost } from './store-cost.js';

/** The kind of layer that a block belongs to. */
export type LayerClass = LayerKind;

/** The set of resident blocks, as a policy sees and changes it. Each has a slot, for the policy's own arrays. */
export interface Residency {
  readonly capacity: number;
  readonly size: number;
  slotOf(key: BlockKey): Slot;
  keyOf(slot: Slot): BlockKey;
  /** Keeps the block that just missed. The policy must have made room. */
  admit(key: BlockKey): Slot;
  evict(slot: Slot): void;
  /** False for a resident block, and for one that the store no longer holds. */
  canPrefetch(key: BlockKey): boolean;
  /**
   * Admits a block that nobody asked for and has it fetched. Only inside `endRead`, and with room
   * made. One that `canWait` is fetched when the store has nothing more urgent to do.
   */
  prefetch(key: BlockKey, canWait?: boolean): Slot;
  /** Whether the block was prefetched, and nobody has read it yet. Still true inside the `hit` that reads it. */
  isUnread(slot: Slot): boolean;
}

/** Blocks of a layer, up to `end`, and the chance that a boot reads them. */
export interface ExpectedExtent {
  readonly block: number;
  readonly end: number;
  readonly chance: number;
}

/** A run of a shared layer that another server of the site has served. No local client or session has its numbers. */
export interface ForeignRun {
  readonly client: number;
  readonly session: number;
  /** By the other server's clock. */
  readonly seconds: number;
  readonly firstKey: BlockKey;
  readonly blocks: number;
}

/**
 * Decides what stays in the cache. It sees keys, layer class, client and time, and never bytes, files or the clock,
 * so the same code runs on a live server and on a trace.
 *
 * A read is `beginRead`, then `hit` or `miss` for each of its blocks in ascending order, then `endRead`. Each run of
 * blocks from one layer is announced by `beginRun`. A client is a machine, and a session one of its boots.
 */
export interface Policy {
  beginRead?(client: number, timeSeconds: number, session: number): void;
  beginRun?(firstKey: BlockKey, count: number): void;
  hit(slot: Slot, key: BlockKey, layerClass: LayerClass): void;
  miss(key: BlockKey, layerClass: LayerClass): void;
  endRead?(): void;
  /** Takes over a block that is already resident, after a switch from another policy. */
  adopt(slot: Slot, key: BlockKey, layerClass: LayerClass): void;
  /** The block in this slot went away with its layer. Not called for the policy's own evictions. */
  removed(slot: Slot): void;
  /** `save` returns what the policy has learned, and `restore` gets it back after a restart. */
  save?(): Float64Array;
  restore?(saved: Float64Array): void;
  /**
   * A block is about to be read from a slow store. For each block of its stride, this gives the chance that it is read
   * too. `takeAlong` is then called for those that are not resident and worth the same read, and may prefetch them.
   * @internal
   */
  companionsOf?(key: BlockKey): Float32Array | undefined;
  /** @internal */
  takeAlong?(key: BlockKey): void;
  /**
   * What the next boot will read of a layer, in ascending order, for a server that warms its cache.
   * @internal
   */
  expected?(layer: number): ExpectedExtent[];
  /**
   * Whether `expected` gives anything for any layer.
   * @internal
   */
  readonly expectsAnything?: boolean;
  /**
   * Called between reads, with each session's runs in order. It must not change what is resident.
   * @internal
   */
  learn?(run: ForeignRun, nowSeconds: number): void;
  /**
   * Resolves once `expected` knows of the reads so far.
   * @internal
   */
  catchUp?(): Promise<void>;
  /** The policy's own statistics, shown by `glassdisk stats`. */
  stats?(): Record<string, number>;
  close?(): Promise<void>;
}

export interface Parameter {
  readonly description: string;
  readonly default: number;
  readonly min: number;
  readonly max: number;
  readonly integer?: boolean;
}

export interface PolicyContext<Name extends string = string> {
  readonly cache: Residency;
  /** Every declared parameter, within its range. */
  readonly parameters: Readonly<Record<Name, number>>;
  /** Mines in a worker thread on a live server, and in line on a trace. */
  readonly createMiner: MinerFactory;
  readonly blockBytes: number;
  /** On a server, or with a simulated device: how long a read of the store has lately taken. */
  readonly storeSeconds?: () => number;
  /**
   * Likewise: what reads cost where a block is stored.
   * @internal
   */
  readonly costOf?: (key: BlockKey) => StoreCost | undefined;
  /** On a server only: a number for a layer that outlasts the server, and that the versions of one image share. */
  readonly familyOf?: (layer: number) => number;
  /** On a trace only: visits every run that is going to be read, in order. */
  readonly foresee?: (visit: (firstKey: BlockKey, count: number) => void) => void;
}

/** What a policy is given by whatever runs it. */
export type PolicyHost = Omit<PolicyContext, 'cache' | 'parameters'>;

export interface PolicyDefinition<Name extends string = string> {
  readonly name: string;
  readonly summary: string;
  /** It needs `foresee`, so only the simulator can run it. */
  readonly offline?: boolean;
  readonly parameters: Readonly<Record<Name, Parameter>>;
  /** Throws if parameters that are each in range do not go together. `given` names those that were set. */
  check?(parameters: Readonly<Record<Name, number>>, given: readonly string[]): void;
  create(context: PolicyContext<Name>): Policy;
}
