import { type Callback, type Clock, Countdown, Queue } from '../../base/clock.js';
import { NO_SLOT } from '../../base/key-table.js';
import { entryOf } from '../../base/maps.js';
import { type BlockKey, blockKey, blockOfKey, layerOfKey } from '../../cache/block-key.js';
import { NO_FRAME } from '../../cache/block-memory.js';
import { type Counts, noCounts } from '../../cache/counts.js';
import type { Directory } from '../../cache/directory.js';
import type { Fetch } from '../../cache/fetch.js';
import type { PolicyHost } from '../../cache/policy.js';
import type { PolicyChoice } from '../../cache/policy-selection/policy-choice.js';
import { type Answer, type CachedLayer, ReadPath } from '../../cache/read-path.js';
import type { MinerFactory } from '../../mining/miner.js';
import { CLASSES, CONTINUES, Run } from '../../trace/runs.js';
import type { Device } from './device.js';
import type { RunCursor } from './machine-runs.js';
import { SimulatedStore } from './simulated-store.js';
import { TimedMiner } from './timed-miner.js';

// These three are from the throughput table of docs/caches/performance.md.
/** The processor's time for a request from a machine or to the store, as at 4 KiB and depth 32. */
const REQUEST_SECONDS = 12e-6;
/** How fast the processor moves a request's bytes, as at 1 MiB. */
const COPIED_BYTES_PER_SECOND = 3.3e9;
/** The way to the server and back: the rest of the 45 µs that a read takes at depth 1. */
const ROUND_TRIP_SECONDS = 33e-6;
/**
 * A server and a machine that wait for the store go to sleep, and take up to this long to get going again. It is what
 * a read through `lru` takes beyond one sent straight to a store of 2 ms, in the same page's cold boots.
 */
const WAKING_SECONDS = 3e-4;

/** There is no memory here, so every block that has arrived has this frame. */
const ARRIVED = 0;

/** What the server has done since its cache was last empty. */
interface Tally {
  readonly counts: Counts;
  /** Blocks, by their index in `CLASSES`. */
  readonly reads: number[];
  readonly hits: number[];
}

const noTally = (): Tally => ({ counts: noCounts(), reads: [0, 0, 0], hits: [0, 0, 0] });

/** A server's own read path on a simulated clock, in front of a simulated store. It holds no bytes. */
export class TimedServer {
  readonly directory: Directory;
  tally = noTally();
  store: SimulatedStore;
  private readonly path: ReadPath;
  private readonly processor: Queue;
  private readonly layers = new Map<number, CachedLayer>();

  constructor(
    private readonly clock: Clock,
    private readonly device: Device,
    choice: PolicyChoice,
    cacheBlocks: number,
    private readonly host: Omit<PolicyHost, 'createMiner'>,
  ) {
    const createMiner: MinerFactory = (kind, settings, onMined) => new TimedMiner(kind, settings, onMined, clock);
    this.store = new SimulatedStore(device);
    this.processor = new Queue(clock);
    this.path = new ReadPath(cacheBlocks, (cache, store) => choice.create(cache, { ...host, createMiner, ...store }), {
      loop: { seconds: () => clock.seconds, nextTurn: (then) => clock.at(clock.seconds, then) },
      holds: () => true,
      fetcherOf: (key) => this.layerOf(key).fetcher,
      vacated: (slot) => {
        this.path.frames[slot] = NO_FRAME;
      },
    });
    this.directory = this.path.directory;
  }

  /** Serves the read at the cursor, and moves the cursor past it. `answered` gets the time at which the machine has it. */
  read(cursor: RunCursor, answered: (seconds: number) => void): void {
    const { counts, reads, hits } = this.tally;
    const client = cursor.field(Run.client);
    let blocks = 0;
    const startSeconds = this.clock.seconds;
    const fetches = new Countdown(() => {
      // A short sleep is a light one.
      const wakingSeconds = Math.min(WAKING_SECONDS, this.clock.seconds - startSeconds);
      answered(this.handle(blocks) + wakingSeconds + ROUND_TRIP_SECONDS);
    });
    const missed: Parameters<Answer['addMisses']>[] = [];
    const answer: Answer = { addHit() {}, addMisses: (...blocks) => void missed.push(blocks) };
    this.directory.policy.beginRead?.(client, this.clock.seconds, cursor.field(Run.session));
    do {
      const key = cursor.field(Run.firstKey);
      const count = cursor.field(Run.blocks);
      const classIndex = cursor.field(Run.kind) % CONTINUES;
      const hitsBefore = counts.hits;
      this.path.readRun(this.layerOf(key), CLASSES[classIndex], blockOfKey(key), count, counts, answer);
      reads[classIndex] += count;
      hits[classIndex] += counts.hits - hitsBefore;
      blocks += count;
      cursor.advance();
    } while (!cursor.ended && cursor.field(Run.kind) >= CONTINUES);
    this.path.endRead(counts, client);
    for (const [fetcher, first, count] of missed) {
      for (let block = first; block < first + count; ) {
        const running = fetcher.covering(block);
        const fetch = running ?? fetcher.plan(block, first + count - block);
        if (!running) fetcher.start(fetch, counts, client);
        fetch.whenDone(fetches.expect());
        block = fetch.end;
      }
    }
    fetches.done();
  }

  /** Only while no fetch is under way. */
  emptyCache(): void {
    this.directory.empty();
    this.tally = noTally();
    this.store = new SimulatedStore(this.device);
  }

  /** Queues a request for the processor, and returns the time at which that is done with it. */
  private handle(blocks: number): number {
    return this.processor.serve(REQUEST_SECONDS + (blocks * this.host.blockBytes) / COPIED_BYTES_PER_SECOND);
  }

  private layerOf(key: BlockKey): CachedLayer {
    const number = layerOfKey(key);
    return entryOf(this.layers, number, () => {
      const firstKey = blockKey(number, 0);
      return this.path.createLayer(firstKey, 'store', {
        read: (fetch, done) => this.fetch(fetch, () => done(null)),
        fill: ({ block, count }) => this.fill(firstKey + block, count),
      });
    });
  }

  private fetch({ count }: Fetch, arrived: Callback): void {
    this.clock.at(this.store.read(count * this.host.blockBytes, this.handle(count)), arrived);
  }

  /** The bytes of these blocks have come, and those that are resident keep them. */
  fill(firstKey: BlockKey, count: number): void {
    for (let key = firstKey; key < firstKey + count; key++) {
      const slot = this.directory.slotOf(key);
      if (slot !== NO_SLOT) this.path.frames[slot] = ARRIVED;
    }
  }
}
