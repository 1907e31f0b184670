import { concatenate, firstAbove } from '../../base/number-arrays.js';
import { transactionSets } from './block-groups.js';
import { grow } from './fp-growth.js';
import { minSupportOf, type StreamSettings } from './tcfp-stream.js';
import { type Supports, TiltedFrame } from './tilted-windows.js';

/** Blocks that the same sessions read, such as the desktop or one program. */
export interface BlockSet {
  supports: Supports;
  blocks: number;
  extents: number;
  /** The sessions of the newest batch that read it. */
  readonly transactions: number[];
}

interface Extent {
  readonly start: number;
  end: number;
  readonly set: BlockSet;
}

const newSet = (supports: Supports): BlockSet => ({ supports, blocks: 0, extents: 0, transactions: [] });

/**
 * The TCFP-stream with a session as the transaction, and extents for blocks. Sessions differ a little from batch to
 * batch, so a program would land on a new path of a pattern tree each time, and lose its past. Here each batch regroups
 * the blocks that it reads, and a new set inherits the windows of those that its blocks come from.
 */
export class SetStream {
  readonly frame = new TiltedFrame();
  sets: BlockSet[] = [];
  /** In ascending order. */
  extents: Extent[] = [];

  /** `saved` is what `save` gave, or empty. */
  constructor(
    private readonly settings: StreamSettings,
    saved: Float64Array,
  ) {
    let at = 0;
    const list = (): number[] => Array.from({ length: saved[at++] }, () => saved[at++]);
    this.frame.spans.push(...list());
    this.sets = Array.from({ length: saved[at++] }, () => newSet(list()));
    for (; at < saved.length; at += 3)
      this.extents.push({ start: saved[at], end: saved[at + 1], set: this.sets[saved[at + 2]] });
  }

  save(): Float64Array {
    const { frame, sets, extents } = this;
    const numbers = new Map(sets.map((set, number) => [set, number]));
    const saved = [frame.spans.length, ...frame.spans, sets.length];
    for (const { supports } of sets) saved.push(supports.length, ...supports);
    for (const { start, end, set } of extents) saved.push(start, end, numbers.get(set) as number);
    return Float64Array.from(saved);
  }

  /** Mines one batch. Each session is pairs of first key and end, in any order. */
  add(sessions: readonly Float64Array[]): void {
    const { frame, settings } = this;
    const minSupport = minSupportOf(settings, sessions.length, frame.spans.length === 0);
    frame.advance();
    for (const { supports } of this.sets) frame.shift(supports);
    this.regroup(sessions, minSupport);
    for (const { supports } of this.sets)
      frame.pruneTail(supports, settings.sigma * sessions.length, settings.epsilon * sessions.length);
    this.keepBest();
  }

  /** Algorithm 1, over the sets that account for most of the newest batch's reads. A pattern lists numbers of `sets`. */
  patterns(): { patterns: { sets: number[]; support: number }[]; complete: boolean } {
    const { sets, settings } = this;
    const supportOf = (number: number): number => sets[number].transactions.length;
    const items = [...sets.keys()]
      .filter(supportOf)
      .sort((a, b) => supportOf(b) * sets[b].blocks - supportOf(a) * sets[a].blocks)
      .slice(0, settings.maxGroups)
      .sort((a, b) => supportOf(b) - supportOf(a));
    const transactions: number[][] = [];
    for (const [item, number] of items.entries())
      for (const session of sets[number].transactions) {
        transactions[session] ??= [];
        transactions[session].push(item);
      }
    const { itemsets, complete } = grow(transactions.filter(Boolean), {
      minSupport: 1,
      variant: 'tcfp',
      maxItemsets: settings.maxPatterns,
      maxSteps: settings.maxSteps,
    });
    return {
      patterns: itemsets.map(({ items: own, support }) => ({ sets: own.map((item) => items[item]), support })),
      complete,
    };
  }

  /** The frequent blocks that the same sessions read become one set. The others stay in the set that they were in. */
  private regroup(sessions: readonly Float64Array[], minSupport: number): void {
    const old = this.extents;
    const cuts = cutsOf([...sessions, old.flatMap(({ start, end }) => [start, end])]);
    const { setOf, parents, lastTransactions, supports } = transactionSets(...piecesRead(sessions, cuts), cuts.length);
    const made = new Map<number, BlockSet>();
    const extents: Extent[] = [];
    for (const set of this.sets) set.blocks = set.extents = set.transactions.length = 0;
    for (let piece = 0, next = 0; piece + 1 < cuts.length; piece++) {
      const [start, end, group] = [cuts[piece], cuts[piece + 1], setOf[piece]];
      if (next < old.length && old[next].end <= start) next++;
      const before = next < old.length && old[next].start <= start ? old[next].set : undefined;
      let set = before;
      if (supports[group] >= minSupport) {
        set = made.get(group);
        if (!set) {
          set = newSet([supports[group]]);
          for (let at = group; at !== 0; at = parents[at]) set.transactions.push(lastTransactions[at]);
          made.set(group, set);
        }
        inherit(set, before?.supports ?? [], end - start);
      }
      if (!set) continue;
      set.blocks += end - start;
      const last = extents.at(-1);
      if (last?.set === set && last.end === start) last.end = end;
      else {
        extents.push({ start, end, set });
        set.extents++;
      }
    }
    this.extents = extents;
    this.sets = [...made.values(), ...this.sets];
  }

  /** Past a bound, the sets that promise the fewest reads for each extent go. Those of random reads are the first. */
  private keepBest(): void {
    const { maxNodes, maxTreeBlocks } = this.settings;
    let room = maxTreeBlocks;
    this.sets = this.sets
      .filter(({ supports, blocks }) => supports.length > 0 && blocks > 0)
      .map((set) => ({ set, worth: (this.frame.strength(set.supports) * set.blocks) / set.extents }))
      .sort((a, b) => b.worth - a.worth)
      .slice(0, maxNodes)
      .flatMap(({ set }) => {
        room -= set.extents;
        return room >= 0 ? [set] : [];
      });
    const kept = new Set(this.sets);
    this.extents = this.extents.filter(({ set }) => kept.has(set));
  }
}

/** Keeps a set's older windows at the mean of those of its blocks, as more blocks join it. */
function inherit({ supports, blocks }: BlockSet, theirs: Supports, joining: number): void {
  for (let at = 1; at < Math.max(supports.length, theirs.length); at++)
    supports[at] = ((supports[at] ?? 0) * blocks + (theirs[at] ?? 0) * joining) / (blocks + joining);
}

/** Every place at which a range starts or ends, ascending. Between two of them lies a piece, which is read as a whole. */
function cutsOf(lists: readonly ArrayLike<number>[]): Float64Array {
  const all = concatenate(lists).sort();
  let count = 0;
  for (let at = 0; at < all.length; at++) if (at === 0 || all[at] !== all[at - 1]) all[count++] = all[at];
  return all.subarray(0, count);
}

/** The pieces of one session after another, and where each session ends among them. */
function piecesRead(sessions: readonly Float64Array[], cuts: Float64Array): [Int32Array, Int32Array] {
  const pieces: number[] = [];
  const lastReader = new Int32Array(cuts.length).fill(-1);
  const ends = Int32Array.from(sessions, (ranges, session) => {
    for (let at = 0; at < ranges.length; at += 2) {
      for (let piece = firstAbove(cuts, ranges[at]) - 1; cuts[piece] < ranges[at + 1]; piece++) {
        if (lastReader[piece] !== session) pieces.push(piece);
        lastReader[piece] = session;
      }
    }
    return pieces.length;
  });
  return [new Int32Array(pieces), ends];
}
