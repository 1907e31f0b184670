import { KeyTable, NO_SLOT, type Slot } from '../key-table.js';
import type { BlockKey } from './block-key.js';
import type { LayerClass, Policy, Residency } from './policy.js';

/** Whatever stands behind the directory: block memory on a live server, counters on a trace. */
export interface Backing {
  holds(key: BlockKey): boolean;
  prefetch(key: BlockKey): void;
  /** The slot is about to be free. */
  vacated(slot: Slot): void;
}

/** Which blocks are resident, under one policy. It holds no bytes, so a trace drives it as well as a server does. */
export class Directory implements Residency {
  readonly policy: Policy;
  private readonly table: KeyTable;

  constructor(
    readonly capacity: number,
    createPolicy: (cache: Residency) => Policy,
    private readonly backing: Backing,
  ) {
    this.table = new KeyTable(capacity);
    this.policy = createPolicy(this);
  }

  get size(): number {
    return this.table.size;
  }

  /** Looks up one block of a read. Returns its slot on a hit, and NO_SLOT on a miss even if that admitted it. */
  access(key: BlockKey, layerClass: LayerClass): Slot {
    const slot = this.table.slotOf(key);
    if (slot === NO_SLOT) this.policy.miss(key, layerClass);
    else this.policy.hit(slot, key, layerClass);
    return slot;
  }

  /** Drops a block that ceased to exist. */
  forget(key: BlockKey): void {
    const slot = this.table.slotOf(key);
    if (slot === NO_SLOT) return;
    this.policy.removed(slot);
    this.evict(slot);
  }

  slotOf(key: BlockKey): Slot {
    return this.table.slotOf(key);
  }

  keyOf(slot: Slot): BlockKey {
    return this.table.keyOf(slot);
  }

  admit(key: BlockKey): Slot {
    return this.table.add(key);
  }

  evict(slot: Slot): void {
    this.backing.vacated(slot);
    this.table.remove(slot);
  }

  canPrefetch(key: BlockKey): boolean {
    return this.table.slotOf(key) === NO_SLOT && this.backing.holds(key);
  }

  prefetch(key: BlockKey): Slot {
    const slot = this.table.add(key);
    this.backing.prefetch(key);
    return slot;
  }
}
