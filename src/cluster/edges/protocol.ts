// What an edge and its origin say to each other. docs/development/edge-protocol.md describes the exchange.

import type { Holdings } from '../../store/catalog/cluster/edge-registry.js';
import type { PublishedVersions } from '../../store/catalog/cluster/mirrored-versions.js';
import type { MoveOutcome, MoveRecord } from '../../store/catalog/cluster/moves.js';
import type { LayerRecord } from '../../vdisk/layer.js';
import type { Stretch } from './log-batch.js';

/** The prefix of every route. It has the protocol's version, so that a later release can serve this one too. */
export const EDGE_ROUTES = '/edge/1';
/** The origin keeps a report unanswered for this long if nothing changes. */
export const HOLD_MS = 15_000;
/** This bounds an answer at about 2 MiB. */
export const MAX_CHUNKS_PER_REQUEST = 64;

/** What an edge tells its origin in each exchange. */
export interface Report extends Holdings {
  /** The id of the edge's store. A token works for one store only. */
  readonly store: string;
  /** The stamp of the last publication that the edge applied in full. */
  readonly stamp: string;
}

/** The origin's answer to a report: all that the edge needs to know of its catalog. */
export interface Publication extends PublishedVersions {
  readonly stamp: string;
  /** The origin's store, and the secret with which its chunks are sealed. */
  readonly origin: { readonly id: string; readonly secret: string };
  readonly edge: { readonly name: string; readonly number: number };
  /** Parents first. */
  readonly layers: readonly LayerRecord[];
  /** The edge's moves that are under way, as seen from the origin. */
  readonly moves: readonly MoveRecord[];
  /** Where each user in the report's `moving` lives now. `here` means on this edge. */
  readonly fates: Readonly<Record<string, 'here' | 'elsewhere' | 'unknown'>>;
  /**
   * How the last move of each of those users ended. Only this lets an edge delete its copy, since a user of the same
   * name may have another disk. Origins before catalog format 4 do not send it.
   */
  readonly outcomes?: readonly MoveOutcome[];
  /** The edge's users whose names are taken on another server. */
  readonly clashes: readonly string[];
}

/** A site's clients and sessions are numbered as `member × NUMBERS_PER_MEMBER +` their number on their own server. */
export const NUMBERS_PER_MEMBER = 2 ** 28;

/** Blocks of a shared layer that were read together. The time is by the clock of the server that read them. */
export type LoggedRun = readonly [seconds: number, layerId: string, block: number, blocks: number];

/** What a server adds to its site's log. */
export interface LogReport {
  /** A number above 0 that the server draws at each start. */
  readonly member: number;
  readonly stretches: readonly Stretch<LoggedRun>[];
  /** How far it has read the log: as last answered, or empty at first. Absent if its policy cannot use the log. */
  readonly place?: string;
}

/** What the other servers have added since the report's `place`. */
export type LogAnswer = Omit<LogReport, 'member'>;

/** Joins buffers, each preceded by its length. */
export function frame(parts: readonly Buffer[]): Buffer {
  const lengths = parts.map(() => Buffer.allocUnsafe(4));
  for (const [at, part] of parts.entries()) lengths[at].writeUInt32LE(part.length);
  return Buffer.concat(parts.flatMap((part, at) => [lengths[at], part]));
}

/** Splits what `frame` joined. Missing parts come out empty. */
export function unframe(bytes: Buffer, count: number): Buffer[] {
  let at = 0;
  return Array.from({ length: count }, () => {
    const length = at + 4 <= bytes.length ? bytes.readUInt32LE(at) : 0;
    at += 4 + length;
    return bytes.subarray(at - length, at);
  });
}
