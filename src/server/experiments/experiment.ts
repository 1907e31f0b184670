import { randomUUID } from 'node:crypto';
import { type Log, messageOf } from '../../base/errors.js';
import { type Counts, noCounts } from '../../cache/counts.js';
import type { Session } from '../../cache/observers.js';
import type { Trial, TrialSession } from '../../cache/trial.js';
import type { BootRecord, ExperimentLog, ExperimentRecord } from '../../store/catalog/experiment-log.js';

/** A crash loses at most this much of the figures. */
const SAVE_MS = 30_000;

interface Boot extends TrialSession {
  readonly id: string;
  readonly session: Session;
  savedRequests: number;
}

interface ExperimentOptions {
  readonly history: ExperimentLog;
  /** The boots from before a restart. Their users stay in the same arms. */
  readonly earlier: readonly BootRecord[];
  /** Is given the counts of each boot that has ended, to add to the cache's totals. */
  settle(counts: Counts): void;
  readonly log: Log;
}

/** An A/B that is running: which arm each user is in, and the figures of the boots that are under way. */
export class Experiment implements Trial {
  private readonly armOfUser = new Map<string, number>();
  /** How many users each arm has, for each base (image and group). The empty key has the totals. */
  private readonly headcounts = new Map<string, [number, number]>();
  /** Each user's latest boot, and those that have ended and are yet to be saved. */
  private readonly latest = new Map<string, Boot>();
  private readonly ended: Boot[] = [];
  private readonly unsaved = new Map<string, BootRecord>();
  private readonly timer = setInterval(() => this.save(), SAVE_MS).unref();

  constructor(
    readonly record: ExperimentRecord,
    private readonly options: ExperimentOptions,
  ) {
    for (const { user, base, arm } of options.earlier) if (!this.armOfUser.has(user)) this.enrol(user, base, arm);
  }

  trialSessionOf(session: Session): TrialSession {
    const before = this.latest.get(session.user);
    if (before?.session === session) return before;
    if (before) this.ended.push(before);
    const arm = this.armOfUser.get(session.user) ?? this.assign(session);
    const boot = {
      id: randomUUID(),
      session,
      arm,
      counts: noCounts(),
      requests: 0,
      latencySeconds: 0,
      savedRequests: 0,
    };
    this.latest.set(session.user, boot);
    return boot;
  }

  counts(): Counts[] {
    return [...this.ended, ...this.latest.values()].map(({ counts }) => counts);
  }

  /** What cannot be saved now, as on a full disk, is kept for the next time. */
  async save(): Promise<void> {
    const { unsaved } = this;
    for (const boot of [...this.ended, ...this.latest.values()]) {
      if (boot.requests > boot.savedRequests) unsaved.set(boot.id, recordOf(boot));
      boot.savedRequests = boot.requests;
    }
    for (const { counts } of this.ended.splice(0)) this.options.settle(counts);
    const records = [...unsaved.values()];
    try {
      if (records.length > 0) await this.options.history.saveBoots(this.record.id, records);
      for (const record of records) if (unsaved.get(record.boot) === record) unsaved.delete(record.boot);
    } catch (error) {
      this.options.log(`The figures of the A/B are not saved yet: ${messageOf(error)}`);
    }
  }

  close(): Promise<void> {
    clearInterval(this.timer);
    return this.save();
  }

  /**
   * Puts a user in the arm that is further below its share of users with the same base, so that both get the same mix.
   */
  private assign({ user, base }: Session): number {
    const { shareB } = this.record;
    const [inBase, inAll] = [base, ''].map((name) => {
      const [a, b] = this.headcounts.get(name) ?? [0, 0];
      return shareB * (a + b + 1) - b - 0.5;
    });
    // If every user had a different base, that rule would fill only one arm. So the totals decide for a new base, and
    // break ties.
    const arm = Number((this.headcounts.has(base) && inBase !== 0 ? inBase : inAll) > 0);
    this.enrol(user, base, arm);
    return arm;
  }

  private enrol(user: string, base: string, arm: number): void {
    this.armOfUser.set(user, arm);
    for (const name of [base, '']) {
      const counts = this.headcounts.get(name) ?? [0, 0];
      counts[arm]++;
      this.headcounts.set(name, counts);
    }
  }
}

function recordOf({ id, session, arm, counts, requests, latencySeconds }: Boot): BootRecord {
  const { reads, zeroBlocks, hits, storeBlocks } = counts;
  return {
    boot: id,
    user: session.user,
    base: session.base,
    arm,
    reads: reads - zeroBlocks,
    hits,
    storeBlocks,
    requests,
    latencySeconds,
  };
}
