import { RecentMap } from '../../base/maps.js';

/** How often a server adds to the site's log, and reads it. */
export const LOG_SECONDS = 2;
/** The most runs in a batch: a few whole boots. So a server spends the same on a large site as on a small one. */
export const MAX_BATCH_RUNS = 2 ** 14;
/** A session is followed for this many runs, so that a long scan does not keep boots out for good. */
const MAX_SESSION_RUNS = 2 ** 15;
/** More than a server has connections. */
const MAX_SESSIONS = 4096;

/** Some reads of one session, in order. */
export interface Stretch<Run> {
  readonly client: number;
  readonly session: number;
  readonly runs: Run[];
}

/**
 * Gathers sessions' reads for the site's log. If they are too many, it gives up the youngest sessions for good, since a
 * few whole boots teach more than pieces of many.
 */
export class LogBatch<Run> {
  private readonly sessions = new RecentMap<number, { readonly rank: number; runsLeft: number }>(MAX_SESSIONS);
  /** By rank. */
  private readonly stretches = new Map<number, Stretch<Run>>();
  private ranks = 0;
  private runs = 0;

  follows(session: number): boolean {
    return this.sessions.peek(session)?.runsLeft !== 0;
  }

  add(client: number, session: number, run: Run): void {
    const { sessions, stretches } = this;
    const state = sessions.peek(session) ?? { rank: this.ranks++, runsLeft: MAX_SESSION_RUNS };
    if (state.runsLeft === 0) return;
    state.runsLeft--;
    const stretch = stretches.get(state.rank);
    if (stretch) {
      stretch.runs.push(run);
    } else {
      sessions.set(session, state);
      stretches.set(state.rank, { client, session, runs: [run] });
    }
    if (++this.runs > MAX_BATCH_RUNS) this.dropYoungest();
  }

  /** Empties the batch. */
  take(): Stretch<Run>[] {
    const taken = [...this.stretches.values()];
    this.stretches.clear();
    this.runs = 0;
    return taken;
  }

  private dropYoungest(): void {
    const rank = Math.max(...this.stretches.keys());
    const { session, runs } = this.stretches.get(rank) as Stretch<Run>;
    this.stretches.delete(rank);
    this.runs -= runs.length;
    this.sessions.set(session, { rank, runsLeft: 0 });
  }
}
