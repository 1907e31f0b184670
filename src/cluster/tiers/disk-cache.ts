import { join } from 'node:path';
import { returnBuffer, takeBuffer } from '../../buffer-pool.js';
import { type Log, messageOf } from '../../errors.js';
import { KeyTable, NO_SLOT, type Slot } from '../../key-table.js';
import { ExactFile } from '../../vdisk/exact-file.js';
import { hostFileSystem } from '../../vdisk/host-file-system.js';
import type { ChunkKey } from '../placements/placement.js';
import { CHUNK_FORMAT, MAX_ENVELOPE_BYTES } from './chunks.js';

const ENTRY_BYTES = 16;
const HEADER = Buffer.from(`GLSDCHNK${CHUNK_FORMAT}`.padEnd(ENTRY_BYTES, '\0'));
/** A disk that cannot keep up loses chunks, and not the server its memory. */
const MAX_WRITES = 256;

/**
 * An edge's chunks on its own disk, in slots of one file, with an index beside it. Nothing is synced: every chunk is
 * verified when it is read, so whatever a crash leaves is at worst a miss. Eviction is CLOCK.
 */
export class DiskCache {
  private readonly table: KeyTable;
  private readonly lengths: Uint16Array;
  private readonly referenced: Uint8Array;
  /** The envelopes that are being written. Their slots are not evicted. */
  private readonly writing = new Map<Slot, Buffer>();
  private hand = 0;

  /** Nothing if the size holds no chunk. */
  static async open(folder: string, sizeBytes: number, log: Log): Promise<DiskCache | undefined> {
    const slots = Math.floor(sizeBytes / (MAX_ENVELOPE_BYTES + ENTRY_BYTES));
    const [data, index] = await Promise.all(
      ['edge-cache.data', 'edge-cache.index'].map(
        async (name) => new ExactFile(await hostFileSystem.open(join(folder, name), 'create')),
      ),
    );
    const entries = Buffer.alloc(Math.min(await index.raw.size(), (1 + slots) * ENTRY_BYTES));
    if (entries.length > 0) await index.readAsync(entries, 0);
    const isOurs = entries.subarray(0, ENTRY_BYTES).equals(HEADER);
    await index.raw.resize(isOurs ? entries.length : 0);
    await data.raw.resize(isOurs ? Math.min(await data.raw.size(), slots * MAX_ENVELOPE_BYTES) : 0);
    await index.writeAsync(HEADER, 0);
    const cache = new DiskCache(slots, data, index, isOurs ? entries.subarray(ENTRY_BYTES) : Buffer.alloc(0), log);
    if (slots > 0) return cache;
    await cache.close();
    return undefined;
  }

  private constructor(
    slots: number,
    private readonly data: ExactFile,
    private readonly index: ExactFile,
    entries: Buffer,
    private readonly log: Log,
  ) {
    this.table = new KeyTable(slots);
    this.lengths = new Uint16Array(slots);
    this.referenced = new Uint8Array(slots);
    const unused: Slot[] = [];
    // A table hands its slots out in order, so a useless entry takes one too, under a key that no chunk has.
    for (let at = 0; at + ENTRY_BYTES <= entries.length; at += ENTRY_BYTES) {
      const [key, length] = [entries.readDoubleLE(at), entries.readUInt32LE(at + 8)];
      const isUsable =
        Number.isSafeInteger(key) &&
        key > 0 &&
        length > 0 &&
        length <= MAX_ENVELOPE_BYTES &&
        this.table.slotOf(key) === NO_SLOT;
      const slot = this.table.add(isUsable ? key : -1 - at);
      this.lengths[slot] = length;
      if (!isUsable) unused.push(slot);
    }
    for (const slot of unused) this.table.remove(slot);
  }

  /** `use` has the envelope on loan, and says whether it was good. Calls back with that, perhaps at once. */
  lend(key: ChunkKey, use: (envelope: Buffer) => boolean, done: (wasGood: boolean) => void): void {
    const slot = this.table.slotOf(key);
    if (slot !== NO_SLOT) this.referenced[slot] = 1;
    const unwritten = this.writing.get(slot);
    if (slot === NO_SLOT || unwritten) {
      done(unwritten !== undefined && use(unwritten));
      return;
    }
    const envelope = takeBuffer(this.lengths[slot]);
    this.data.read(envelope, slot * MAX_ENVELOPE_BYTES, (error) => {
      const wasGood = !error && this.table.keyOf(slot) === key && use(envelope);
      returnBuffer(envelope);
      done(wasGood);
    });
  }

  put(key: ChunkKey, envelope: Buffer): void {
    const { table, writing } = this;
    let slot = table.slotOf(key);
    if (writing.has(slot) || writing.size >= Math.min(MAX_WRITES, table.capacity)) return;
    if (slot === NO_SLOT && table.size === table.capacity) table.remove(this.victim());
    if (slot === NO_SLOT) slot = table.add(key);
    this.lengths[slot] = envelope.length;
    writing.set(slot, envelope);
    const entry = Buffer.alloc(ENTRY_BYTES);
    entry.writeDoubleLE(key);
    entry.writeUInt32LE(envelope.length, 8);
    this.data
      .writeAsync(envelope, slot * MAX_ENVELOPE_BYTES)
      .then(() => this.index.writeAsync(entry, (1 + slot) * ENTRY_BYTES))
      .catch((error) => {
        table.remove(slot);
        this.log(`This edge cannot keep chunks on its disk: ${messageOf(error)}`);
      })
      .finally(() => writing.delete(slot));
  }

  async close(): Promise<void> {
    await this.data.close();
    await this.index.close();
  }

  private victim(): Slot {
    for (;;) {
      const slot = this.hand as Slot;
      this.hand = (slot + 1) % this.table.capacity;
      if (!this.referenced[slot] && !this.writing.has(slot)) return slot;
      this.referenced[slot] = 0;
    }
  }
}
