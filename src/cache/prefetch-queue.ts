import type { BlockKey } from './block-key.js';
import type { Counts } from './counts.js';
import type { Fetcher } from './fetcher.js';

/** Few, so that a demand read never queues behind many of them in the store. */
const MAX_RUNNING = 8;
/** A policy that outruns the store loses its oldest wishes, which are also the stalest. */
const MAX_QUEUED_RUNS = 4096;

/** Where to fetch a block, if it is still resident, empty and not on its way. */
export type Wanted = (key: BlockKey) => { fetcher: Fetcher; block: number } | undefined;

/** Fetches what the policy asked for in the background, with neighbours merged, after the replies have gone out. */
export class PrefetchQueue {
  private asked: BlockKey[] = [];
  /** Keys [from, to), and whose traffic they are. */
  private runs: [BlockKey, BlockKey, Counts][] = [];
  private running = 0;
  private scheduled = false;

  constructor(private readonly wanted: Wanted) {}

  add(key: BlockKey): void {
    this.asked.push(key);
  }

  /** Queues all that one read asked for. */
  submit(traffic: Counts): void {
    if (this.asked.length === 0) return;
    const { runs } = this;
    for (const key of Float64Array.from(this.asked).sort()) {
      const last = runs.at(-1);
      if (last?.[1] === key && last[2] === traffic) last[1]++;
      else runs.push([key, key + 1, traffic]);
    }
    this.asked = [];
    if (runs.length > MAX_QUEUED_RUNS) runs.splice(0, runs.length - MAX_QUEUED_RUNS / 2);
    this.schedule();
  }

  clear(): void {
    this.runs = [];
  }

  private schedule(): void {
    if (this.scheduled || this.runs.length === 0) return;
    this.scheduled = true;
    setImmediate(() => {
      this.scheduled = false;
      // Counted up front: fetches from the page cache complete at once, and must still yield to the sockets.
      for (let room = MAX_RUNNING - this.running; room > 0 && this.runs.length > 0; ) if (this.startNext()) room--;
    });
  }

  private startNext(): boolean {
    const run = this.runs[0];
    const place = this.wanted(run[0]);
    let count = 1;
    while (place && run[0] + count < run[1] && this.wanted(run[0] + count)) count++;
    const fetch = place?.fetcher.plan(place.block, count);
    run[0] += fetch?.count ?? 1;
    if (run[0] === run[1]) this.runs.shift();
    if (!place || !fetch) return false;
    this.running++;
    run[2].prefetchedBlocks += fetch.count;
    // A failure leaves the slots empty. If the blocks are ever read, that read finds out for itself.
    fetch.waiters.push(() => {
      this.running--;
      this.schedule();
    });
    place.fetcher.start(fetch, run[2]);
    return true;
  }
}
