/** The layer leaves this block to the one below. */
export const ABSENT = 0;
export const DATA = 1;
/** The block reads as zeroes, and nothing is stored. */
export const ZERO = 2;
/** Only in a disk's sealed layer: the block is the version's again, whatever the disk's earlier layers hold. */
export const CLEARED = 3;
export type BlockState = typeof ABSENT | typeof DATA | typeof ZERO | typeof CLEARED;

/** Two bits a block. With its number, sequence and checksum, a page fills one sector. */
export const PAGE_BYTES = 500;
export const PAGE_BLOCKS = PAGE_BYTES * 4;

/** The bits of a page whose blocks all have one state. Such pages share them, and copy them before a change. */
const UNIFORM: Buffer[] = [0x00, 0x55, 0xaa, 0xff].map((byte) => Buffer.alloc(PAGE_BYTES, byte));

export interface BlockStates {
  stateAt(block: number): BlockState;
  /** How many blocks from this one on share its state, up to `limit`. */
  runLength(block: number, limit: number): number;
}

export const ALL_DATA: BlockStates = { stateAt: () => DATA, runLength: (_block, limit) => limit };

/** The map of a layer that has all of its blocks. A grown disk above it also asks for those past its end. */
export function dataBelow(end: number): BlockStates {
  return {
    stateAt: (block) => (block < end ? DATA : ABSENT),
    runLength: (block, limit) => (block < end ? Math.min(limit, end - block) : limit),
  };
}

export interface Page {
  readonly number: number;
  /** Its place among the sectors of the map file. */
  readonly slot: number;
  /** Counts changes, modulo 2^32, so that the newer of two copies can be told. */
  sequence: number;
  bits: Buffer;
}

/** The bitmap of one layer. It is paged, so memory follows use and not the size of the disk. */
export class BlockMap implements BlockStates {
  readonly pages = new Map<number, Page>();
  dataBlocks = 0;
  private nextSlot = 0;

  stateAt(block: number): BlockState {
    const number = Math.floor(block / PAGE_BLOCKS);
    const page = this.pages.get(number);
    return page ? stateIn(page.bits, block - number * PAGE_BLOCKS) : ABSENT;
  }

  runLength(block: number, limit: number): number {
    if (limit === 1) return 1;
    const state = this.stateAt(block);
    let length = 0;
    while (length < limit) {
      const number = Math.floor((block + length) / PAGE_BLOCKS);
      const from = block + length - number * PAGE_BLOCKS;
      const to = Math.min(PAGE_BLOCKS, from + limit - length);
      const end = runEnd(this.pages.get(number)?.bits ?? UNIFORM[ABSENT], from, to, state);
      length += end - from;
      if (end < to) break;
    }
    return length;
  }

  /** How many blocks of the range are not stored. */
  missingIn(block: number, count: number): number {
    let missing = 0;
    for (let done = 0; done < count; ) {
      const length = this.runLength(block + done, count - done);
      if (this.stateAt(block + done) !== DATA) missing += length;
      done += length;
    }
    return missing;
  }

  /** The runs that are not absent, in order, as [block, count, state]. */
  *runs(): Generator<[number, number, BlockState]> {
    for (const { number, bits } of [...this.pages.values()].sort((a, b) => a.number - b.number)) {
      for (let from = 0; from < PAGE_BLOCKS; ) {
        const state = stateIn(bits, from);
        const to = runEnd(bits, from, PAGE_BLOCKS, state);
        if (state !== ABSENT) yield [number * PAGE_BLOCKS + from, to - from, state];
        from = to;
      }
    }
  }

  /** Cuts a range into runs, absent ones included, as [block, count, state]. */
  *runsIn(block: number, count: number): Generator<[number, number, BlockState]> {
    for (let at = block, end = block + count; at < end; ) {
      const length = this.runLength(at, end - at);
      yield [at, length, this.stateAt(at)];
      at += length;
    }
  }

  /** Calls `changed` for each page that now differs. */
  set(block: number, count: number, state: BlockState, changed?: (page: Page) => void): void {
    for (let done = 0; done < count; ) {
      const number = Math.floor((block + done) / PAGE_BLOCKS);
      const from = block + done - number * PAGE_BLOCKS;
      const to = Math.min(PAGE_BLOCKS, from + count - done);
      done += to - from;
      const page = this.pages.get(number) ?? this.addPage(number, this.nextSlot);
      if (runEnd(page.bits, from, to, state) === to) continue;
      this.dataBlocks += (state === DATA ? to - from : 0) - countData(page.bits, from, to);
      page.bits = withState(page.bits, from, to, state);
      page.sequence = (page.sequence + 1) >>> 0;
      changed?.(page);
    }
  }

  /** Takes over every state of `upper` that is not absent. */
  cover(upper: BlockMap): this {
    return this.combine(upper, (own, other) => (own & ~presentIn(other)) | other);
  }

  /** Makes absent every block that `upper` hides. */
  subtract(upper: BlockMap): this {
    return this.combine(upper, (own, other) => own & ~presentIn(other));
  }

  /** Makes the cleared blocks absent. */
  forgetCleared(): this {
    return this.combine(this, (own) => own & ~((own & (own >> 1) & 0x55) * 3));
  }

  /** A copy that later changes leave alone. */
  clone(): BlockMap {
    const copy = new BlockMap();
    for (const page of this.pages.values()) copy.pages.set(page.number, frozenCopyOf(page));
    copy.dataBlocks = this.dataBlocks;
    copy.nextSlot = this.nextSlot;
    return copy;
  }

  /** Takes a stored copy of a page unless a newer one is here, and says whether it did. */
  load(number: number, sequence: number, bits: Buffer, slot = this.nextSlot): boolean {
    const known = this.pages.get(number);
    if (known && ((sequence - known.sequence) | 0) <= 0) return false;
    const page = known ?? this.addPage(number, slot);
    this.replaceBits(page, bits);
    page.sequence = sequence;
    return true;
  }

  /** Works on a byte of each map at a time, so that its cost does not grow with the number of runs. */
  private combine(other: BlockMap, byteOf: (own: number, other: number) => number): this {
    const bits = Buffer.allocUnsafe(PAGE_BYTES);
    for (const { number, bits: others } of other.pages.values()) {
      const page = this.pages.get(number);
      const own = page?.bits ?? UNIFORM[ABSENT];
      for (let at = 0; at < PAGE_BYTES; at++) bits[at] = byteOf(own[at], others[at]);
      if (!bits.equals(own)) this.replaceBits(page ?? this.addPage(number, this.nextSlot), bits);
    }
    return this;
  }

  private replaceBits(page: Page, bits: Buffer): void {
    this.dataBlocks += dataInPage(bits) - dataInPage(page.bits);
    page.bits = UNIFORM.find((uniform) => uniform.equals(bits)) ?? copyOf(bits);
  }

  private addPage(number: number, slot: number): Page {
    const page: Page = { number, slot, sequence: 0, bits: UNIFORM[ABSENT] };
    this.pages.set(number, page);
    this.nextSlot = Math.max(this.nextSlot, slot + 1);
    return page;
  }
}

/** The bits as they are now, safe from later changes. */
export function frozenCopyOf(page: Page): Page {
  return { ...page, bits: UNIFORM.includes(page.bits) ? page.bits : Buffer.from(page.bits) };
}

/** Allocates outside Node's shared pool, where a long-lived page would keep 8 KiB alive. */
function copyOf(bits: Buffer): Buffer {
  return Buffer.alloc(PAGE_BYTES, bits);
}

/** Both bits of each block in a byte that is not absent. */
function presentIn(byte: number): number {
  return ((byte | (byte >> 1)) & 0x55) * 3;
}

function dataInPage(bits: Buffer): number {
  let count = 0;
  for (let at = 0; at < PAGE_BYTES; at++) {
    const data = bits[at] & ~(bits[at] >> 1);
    count += (data & 1) + ((data >> 2) & 1) + ((data >> 4) & 1) + ((data >> 6) & 1);
  }
  return count;
}

export function stateIn(bits: Buffer, index: number): BlockState {
  return ((bits[index >> 2] >> ((index & 3) << 1)) & 3) as BlockState;
}

function runEnd(bits: Buffer, from: number, to: number, state: BlockState): number {
  if (bits === UNIFORM[state]) return to;
  const wholeByte = state * 0x55;
  let at = from;
  while (at < to) {
    if ((at & 3) === 0 && bits[at >> 2] === wholeByte) at += 4;
    else if (stateIn(bits, at) === state) at++;
    else break;
  }
  return Math.min(at, to);
}

function countData(bits: Buffer, from: number, to: number): number {
  let count = 0;
  for (let at = from; at < to; ) {
    const state = stateIn(bits, at);
    const end = runEnd(bits, at, to, state);
    if (state === DATA) count += end - at;
    at = end;
  }
  return count;
}

function withState(bits: Buffer, from: number, to: number, state: BlockState): Buffer {
  if (to - from === PAGE_BLOCKS) return UNIFORM[state];
  const own = UNIFORM.includes(bits) ? copyOf(bits) : bits;
  for (let at = from; at < to; at++) {
    const shift = (at & 3) << 1;
    own[at >> 2] = (own[at >> 2] & ~(3 << shift)) | (state << shift);
  }
  return own;
}
