import { randomUUID } from 'node:crypto';
import { LOG_SECONDS, LogBatch, type Stretch } from './log-batch.js';
import { type LogAnswer, type LoggedRun, type LogReport, NUMBERS_PER_MEMBER } from './protocol.js';

/** About ten boots, from which a server that has just started can learn. */
const KEPT_RUNS = 2 ** 16;

/** NetShark's Log-DB: the latest reads of shared layers at all servers of a site. The origin keeps it in memory. */
export class SiteLog {
  /** Tells a place in this log from one in the log before a restart. */
  private readonly id = randomUUID();
  private readonly batch = new LogBatch<LoggedRun>();
  private readonly stretches: Stretch<LoggedRun>[] = [];
  private forgotten = 0;
  private runs = 0;
  private dueSeconds = 0;

  constructor(private readonly clockSeconds = (): number => performance.now() / 1000) {}

  /** Adds a server's reads, and gives it those of the others that it has not had. */
  exchange({ member, stretches, place }: LogReport): LogAnswer {
    for (const { client, session, runs } of stretches) for (const run of runs) this.batch.add(client, session, run);
    if (this.clockSeconds() >= this.dueSeconds) this.endBatch();
    if (place === undefined) return { stretches: [] };
    const [id, had] = place.split('/');
    const news = this.stretches.slice(id === this.id ? Math.max(0, Number(had) - this.forgotten) : 0);
    return {
      place: `${this.id}/${this.forgotten + this.stretches.length}`,
      stretches: news.filter(({ session }) => Math.floor(session / NUMBERS_PER_MEMBER) !== member),
    };
  }

  private endBatch(): void {
    this.dueSeconds = this.clockSeconds() + LOG_SECONDS;
    for (const stretch of this.batch.take()) {
      this.stretches.push(stretch);
      this.runs += stretch.runs.length;
    }
    for (; this.runs > KEPT_RUNS; this.forgotten++)
      this.runs -= (this.stretches.shift() as Stretch<LoggedRun>).runs.length;
  }
}
