import { entryOf } from '../../base/maps.js';
import { HASHED_ROUTE } from './hash.js';
import { type ChunkKey, HASHED, type Move, type Route, type Router } from './placement.js';

const UNCACHED: Route = { from: [] };

/** RSSD's scheduling broker: sends a request to as few of the nodes with its replicas as will do. */
export class ReplicaRouter implements Router {
  private places = new Map<ChunkKey, number[]>();
  /** Rotates among the nodes that would serve a request equally well. */
  private turn = 0;
  /** Planned chunks that wait to be loaded from the store, in the order in which they were missed. */
  private readonly unloaded = new Set<ChunkKey>();

  constructor(
    private readonly nodeCount: number,
    private readonly spills: boolean,
    private readonly loads: boolean,
  ) {}

  route(_server: number, chunks: readonly ChunkKey[]): Route[] {
    const { nodeCount, spills } = this;
    const holders = chunks.map((chunk) => this.places.get(chunk));
    const routes = chunks.map(() => (spills ? HASHED_ROUTE : UNCACHED));
    for (let open = [...chunks.keys()].filter((index) => holders[index]); open.length > 0; ) {
      const votes = new Array<number>(nodeCount).fill(0);
      for (const index of open) for (const node of holders[index] as number[]) votes[node]++;
      const most = Math.max(...votes);
      const tied = [...votes.keys()].filter((node) => votes[node] === most);
      const node = tied[this.turn++ % tied.length];
      open = open.filter((index) => {
        const own = holders[index] as number[];
        if (!own.includes(node)) return true;
        const spare = own.filter((other) => other !== node).slice(0, 1);
        routes[index] = { from: [node, ...spare, ...(spills ? [HASHED] : [])], keep: node, batch: 0 };
        return false;
      });
    }
    return routes;
  }

  movesFor(plan: Float64Array): Move[] {
    const [before, after] = [this.places, this.placesIn(plan)];
    const spill = this.spills ? [HASHED] : [];
    // Chunks that leave the plan are moved first, to make room.
    const leaving = [...before.keys()].filter((chunk) => !after.has(chunk));
    return [...leaving, ...after.keys()].flatMap((chunk) => {
      const [old, next] = [before, after].map((places) => places.get(chunk) ?? spill);
      const [to, drop] = [next.filter((node) => !old.includes(node)), old.filter((node) => !next.includes(node))];
      return to.length + drop.length > 0 ? [{ chunk, from: old, to, drop }] : [];
    });
  }

  adopt(plan: Float64Array): void {
    this.places = this.placesIn(plan);
    for (const chunk of this.unloaded) if (!this.places.has(chunk)) this.unloaded.delete(chunk);
  }

  noteMissing(chunk: ChunkKey): void {
    if (this.loads && this.places.has(chunk)) this.unloaded.add(chunk);
  }

  nextLoad(): Pick<Move, 'chunk' | 'to'> | undefined {
    const [chunk] = this.unloaded;
    return this.unloaded.delete(chunk) ? { chunk, to: this.places.get(chunk) as number[] } : undefined;
  }

  stats(): Record<string, number> {
    return { plannedChunks: this.places.size, unloadedChunks: this.unloaded.size };
  }

  private placesIn(plan: Float64Array): Map<ChunkKey, number[]> {
    const places = new Map<ChunkKey, number[]>();
    for (let at = 0; at < plan.length; at += 2)
      if (plan[at + 1] < this.nodeCount) entryOf(places, plan[at], () => []).push(plan[at + 1]);
    return places;
  }
}
