import type { BlockKey } from './block-key.js';
import type { Counts } from './counts.js';
import type { EventLoop } from './event-loop.js';
import type { Fetch } from './fetch.js';
import { StoreCost } from './store-cost.js';

/** A prefetch starts only while fewer than this many are running: [urgent, can wait]. Clients' reads have no limit. */
const MAX_RUNNING = [48, 16];
/** The same limits in blocks. They bound the memory, and how long a client's read can queue behind prefetches. */
const MAX_RUNNING_BLOCKS = [2048, 1024];
/** Fetches from the page cache complete at once, and must still yield to the sockets. */
const MAX_STARTS_PER_TURN = 16;
/** If a policy asks faster than the store delivers, its oldest requests are dropped beyond this many. */
const MAX_QUEUED_RUNS = 4096;

/** What the queue needs of a layer's `Fetcher`. */
interface Prefetcher {
  plan(block: number, count: number, isPrefetch: true): Fetch;
  start(fetch: Fetch, traffic: Counts, client: number): void;
}

/** Where to fetch a block, if it is still resident, empty and not on its way. */
export type FetchTargetOf = (key: BlockKey) => { fetcher: Prefetcher; block: number } | undefined;

interface Run {
  from: BlockKey;
  to: BlockKey;
  readonly traffic: Counts;
  readonly client: number;
}

/**
 * Fetches what the policy asked for from one store: in the background, with neighbours merged, after the replies have
 * gone out, and only while the store has room.
 */
export class PrefetchQueue {
  readonly cost = new StoreCost();
  /** In both, index 0 is urgent and index 1 can wait. `asked` holds what the current read has added. */
  private readonly asked: BlockKey[][] = [[], []];
  private readonly queues: Run[][] = [[], []];
  private running = 0;
  private runningBlocks = 0;
  private scheduled = false;

  constructor(
    private readonly fetchTargetOf: FetchTargetOf,
    private readonly loop: EventLoop,
  ) {}

  add(key: BlockKey, canWait: boolean): void {
    this.asked[Number(canWait)].push(key);
  }

  /** Queues all that one read asked for. */
  submit(traffic: Counts, client: number): void {
    if (this.asked[0].length + this.asked[1].length === 0) return;
    for (const [priority, queue] of this.queues.entries()) {
      for (const run of runsOf(this.asked[priority].splice(0), traffic, client)) queue.push(run);
      if (queue.length > MAX_QUEUED_RUNS) queue.splice(0, queue.length - MAX_QUEUED_RUNS / 2);
    }
    this.schedule();
  }

  clear(): void {
    for (const queue of this.queues) queue.length = 0;
  }

  /** Call it whenever a read of the store has ended. */
  schedule(): void {
    if (this.scheduled || !this.nextQueue()) return;
    this.scheduled = true;
    this.loop.nextTurn(() => {
      for (let starts = 0, queue = this.nextQueue(); queue && starts < MAX_STARTS_PER_TURN; queue = this.nextQueue()) {
        if (this.startNext(queue)) starts++;
      }
      this.scheduled = false;
      this.schedule();
    });
  }

  private nextQueue(): Run[] | undefined {
    const priority = this.queues[0].length > 0 ? 0 : 1;
    const hasRoom = this.running < MAX_RUNNING[priority] && this.runningBlocks < MAX_RUNNING_BLOCKS[priority];
    return this.queues[priority].length > 0 && hasRoom && this.cost.hasRoom ? this.queues[priority] : undefined;
  }

  private startNext(queue: Run[]): boolean {
    const [run] = queue;
    const target = this.fetchTargetOf(run.from);
    let count = 1;
    while (target && run.from + count < run.to && this.fetchTargetOf(run.from + count)) count++;
    const fetch = target?.fetcher.plan(target.block, count, true);
    run.from += target && fetch ? fetch.end - target.block : 1;
    if (run.from >= run.to) queue.shift();
    if (!target || !fetch) return false;
    this.running++;
    this.runningBlocks += fetch.count;
    // A failed prefetch leaves its slots without bytes. A later read of them fetches again, and reports any error.
    fetch.whenDone(() => {
      this.running--;
      this.runningBlocks -= fetch.count;
    });
    target.fetcher.start(fetch, run.traffic, run.client);
    return true;
  }
}

/** Merges neighbouring blocks into runs. Runs are ordered by when their first block was asked for. */
function runsOf(keys: readonly BlockKey[], traffic: Counts, client: number): Run[] {
  const fragments: (Run & { turn: number })[] = [];
  for (const [turn, key] of keys.entries()) {
    const last = fragments.at(-1);
    if (last?.to === key) last.to++;
    else fragments.push({ from: key, to: key + 1, traffic, client, turn });
  }
  const runs: typeof fragments = [];
  for (const fragment of fragments.sort((a, b) => a.from - b.from)) {
    const last = runs.at(-1);
    if (last?.to === fragment.from) Object.assign(last, { to: fragment.to, turn: Math.min(last.turn, fragment.turn) });
    else runs.push(fragment);
  }
  return runs.sort((a, b) => a.turn - b.turn);
}
