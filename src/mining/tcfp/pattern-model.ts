// Works out Algorithm 2's answer for every block ahead of time, so that a miss on the server only reads a list.
import { firstAbove } from '../../base/number-arrays.js';
import type { PatternNode, PatternTree } from './pattern-tree.js';

/** Typed arrays only, so that it passes between threads as a few plain copies. */
export interface PatternModel {
  /** Every block in the tree, by rank. */
  readonly keys: Float64Array;
  /** Segment s is the ranks from `starts[s]` to `starts[s + 1]`. Its blocks are in exactly the same nodes. */
  readonly starts: Int32Array;
  /** The segments related to s, strongest first, are `related` from `relatedStarts[s]` to `relatedStarts[s + 1]`. */
  readonly relatedStarts: Int32Array;
  readonly related: Int32Array;
}

export interface ModelSettings {
  /** Enough related blocks for one miss. */
  readonly maxPrefetch: number;
  readonly maxSteps: number;
}

/** A block can be in thousands of nodes. Only its strongest are searched, as they are enough to fill `maxPrefetch`. */
const NODES_PER_SEGMENT = 16;

/** A node of the pattern tree, prepared for the search. */
interface Vertex {
  /** It covers the segments [from, to). */
  readonly from: number;
  readonly to: number;
  readonly strength: number;
  readonly parent: Vertex | undefined;
  /** Children are linked strongest first. */
  child: Vertex | undefined;
  sibling: Vertex | undefined;
}

export function buildModel(tree: PatternTree, keys: Float64Array, settings: ModelSettings): PatternModel {
  const nodes = tree.nodes();
  const starts = Int32Array.from(new Set([keys.length, ...nodes.flatMap(({ from, to }) => [from, to])])).sort();
  const segmentCount = starts.length - 1;
  const vertices = verticesOf(tree, nodes, starts);
  const containing = strongestVerticesBySegment(vertices, segmentCount);
  const search = new RelatedSearch(starts, {
    maxBlocks: settings.maxPrefetch,
    maxSteps: Math.ceil(settings.maxSteps / 4 / (segmentCount + 1)),
  });
  const relatedStarts = new Int32Array(segmentCount + 1);
  for (let segment = 0; segment < segmentCount; segment++) {
    search.run(segment, containing[segment]);
    relatedStarts[segment + 1] = search.found.length;
  }
  return { keys, starts, relatedStarts, related: Int32Array.from(search.found) };
}

/** The segment that holds a rank. */
export function segmentOf(starts: Int32Array, rank: number): number {
  return firstAbove(starts, rank) - 1;
}

/** One vertex for each node, strongest first. */
function verticesOf(tree: PatternTree, nodes: readonly PatternNode[], starts: Int32Array): Vertex[] {
  const parents = new Map<PatternNode, Vertex>();
  const vertices = nodes.map((node) => {
    const vertex: Vertex = {
      from: segmentOf(starts, node.from),
      to: segmentOf(starts, node.to),
      strength: tree.frame.strength(node.supports),
      parent: parents.get(node),
      child: undefined,
      sibling: undefined,
    };
    parents.delete(node);
    if (node.children) for (const child of node.children.values()) parents.set(child, vertex);
    return vertex;
  });
  vertices.sort((a, b) => b.strength - a.strength);
  for (const vertex of vertices.toReversed()) {
    if (!vertex.parent) continue;
    vertex.sibling = vertex.parent.child;
    vertex.parent.child = vertex;
  }
  return vertices;
}

function strongestVerticesBySegment(vertices: readonly Vertex[], segmentCount: number): Vertex[][] {
  const containing = Array.from({ length: segmentCount }, (): Vertex[] => []);
  // Skips the segments that have enough, or long nodes would make this quadratic.
  const nextOpen = Int32Array.from({ length: segmentCount + 1 }, (_, segment) => segment);
  const openFrom = (start: number): number => {
    let at = start;
    while (nextOpen[at] !== at) at = nextOpen[at] = nextOpen[nextOpen[at]];
    return at;
  };
  for (const vertex of vertices) {
    for (let segment = openFrom(vertex.from); segment < vertex.to; segment = openFrom(segment + 1)) {
      if (containing[segment].push(vertex) === NODES_PER_SEGMENT) nextOpen[segment] = segment + 1;
    }
  }
  return containing;
}

interface Candidate {
  readonly vertex: Vertex;
  /** The strength of the pattern that joins this vertex to the segment from which the search began. */
  readonly strength: number;
  readonly upward: boolean;
}

/** Walks the prefix paths and subtrees of a segment's nodes, strongest pattern first, and nearest first among equals. */
class RelatedSearch {
  readonly found: number[] = [];
  private readonly seenBy: Int32Array;
  /** Weakest first. */
  private candidates: Candidate[] = [];
  private origin = 0;
  private blocksLeft = 0;
  private stepsLeft = 0;

  constructor(
    private readonly starts: Int32Array,
    /** The limits on the search from each segment. */
    private readonly limits: { readonly maxBlocks: number; readonly maxSteps: number },
  ) {
    this.seenBy = new Int32Array(starts.length).fill(-1);
  }

  run(origin: number, containing: readonly Vertex[]): void {
    this.origin = origin;
    this.seenBy[origin] = origin;
    this.blocksLeft = this.limits.maxBlocks;
    this.stepsLeft = this.limits.maxSteps;
    this.candidates = [];
    for (const vertex of containing) {
      this.follow(vertex, vertex.strength, false);
      this.follow(vertex, vertex.strength, true);
    }
    while (this.candidates.length > 0 && this.blocksLeft > 0 && this.stepsLeft-- > 0) {
      const { vertex, strength, upward } = this.candidates.pop() as Candidate;
      if (upward) {
        for (let at = Math.min(origin, vertex.to) - 1; at >= vertex.from && this.take(at); at--);
        this.follow(vertex.parent, strength, true);
      } else {
        for (let at = Math.max(origin + 1, vertex.from); at < vertex.to && this.take(at); at++);
        this.follow(vertex.child, vertex.child?.strength, false);
        // The siblings of the origin's own node are not below it.
        if (vertex.from > origin) this.follow(vertex.sibling, vertex.sibling?.strength, false);
      }
    }
  }

  private follow(vertex: Vertex | undefined, strength: number | undefined, upward: boolean): void {
    if (!vertex || strength === undefined) return;
    const stronger = this.candidates.findLastIndex((candidate) => candidate.strength < strength);
    this.candidates.splice(stronger + 1, 0, { vertex, strength, upward });
  }

  /** Adds a segment to the results. Returns false once a limit is reached. */
  private take(segment: number): boolean {
    if (this.seenBy[segment] !== this.origin) {
      this.seenBy[segment] = this.origin;
      this.found.push(segment);
      this.blocksLeft -= this.starts[segment + 1] - this.starts[segment];
    }
    return this.blocksLeft > 0 && this.stepsLeft-- > 0;
  }
}
