import { type Log, messageOf } from '../../base/errors.js';
import type { DiskView, RequestObserver } from '../../cache/observers.js';
import type { ExperimentLog, ExperimentRecord, PeriodRecord, Usage } from '../../store/catalog/experiment-log.js';

/** A crash loses at most this much of the figures. */
const SAVE_MS = 30_000;
/** A period goes on until it has read this many blocks, since fewer say nothing about a policy. */
const MIN_READS = 256;
/** A boot that begins after so long without a read begins another storm. */
const STORM_GAP_SECONDS = 2;
/** After so long without a read, a period is over although no other has begun. */
const IDLE_SECONDS = 30;
/** On a server that is never quiet, a period ends by the clock. */
const MAX_SECONDS = 600;
/** The draw leans towards the arm that is behind its share, so as to make up the lag over this many periods. */
const LEAN_PERIODS = 4;

/** The cache that an A/B runs on: a server's, or a simulated one. */
export interface ExperimentHost {
  /** Gives the whole cache to a new instance of an arm's policy. */
  switchTo(arm: number): void;
  /** The sums since the cache was made. */
  usage(): Usage;
  clockSeconds(): number;
  random(): number;
  readonly history: Pick<ExperimentLog, 'savePeriods'>;
  readonly log: Log;
}

interface Period {
  readonly number: number;
  readonly arm: number;
  readonly startSeconds: number;
  readonly usageBefore: Usage;
  readonly users: Set<string>;
  /** The disks whose boots began in it. */
  readonly booted: Set<string>;
  boots: number;
}

/**
 * An A/B that is running. Machines that share a cache wait on each other's fetches, so it divides the time and not the
 * machines: into periods of about one storm, for each of which it draws a policy.
 */
export class Experiment implements RequestObserver {
  private period: Period | undefined;
  private lastNumber: number;
  /** How many periods each arm has had. */
  private readonly turns: number[];
  private lastReadSeconds = 0;
  private savedSeconds = 0;
  /** The number of each disk's latest session. */
  private readonly sessions = new Map<string, number>();
  private readonly unsaved = new Map<number, PeriodRecord>();
  private readonly timer = setInterval(() => this.save(), SAVE_MS).unref();

  constructor(
    readonly record: ExperimentRecord,
    /** The periods from before a restart. */
    earlier: readonly PeriodRecord[],
    private readonly host: ExperimentHost,
  ) {
    this.lastNumber = earlier.at(-1)?.number ?? 0;
    this.turns = [0, 1].map((arm) => earlier.filter((each) => each.arm === arm && each.state === 'whole').length);
  }

  read({ session: { user, number } }: Pick<DiskView, 'session'>, seconds: number): void {
    const boots = this.sessions.get(user) !== number;
    if (this.period) {
      const { booted, startSeconds } = this.period;
      const beginsStorm = boots && (booted.has(user) || seconds - this.lastReadSeconds >= STORM_GAP_SECONDS);
      if (beginsStorm || seconds - startSeconds >= MAX_SECONDS) this.endPeriod();
    }
    this.period ??= this.beginPeriod(seconds);
    this.lastReadSeconds = seconds;
    this.period.users.add(user);
    if (!boots) return;
    this.sessions.set(user, number);
    this.period.booted.add(user);
    this.period.boots++;
  }

  /** What cannot be saved now, as on a full disk, is kept for the next time. */
  async save(): Promise<void> {
    const { unsaved, host } = this;
    if (host.clockSeconds() - this.lastReadSeconds >= IDLE_SECONDS) this.endPeriod();
    if (this.period && this.lastReadSeconds >= this.savedSeconds) this.keep(this.period, 'partial');
    this.savedSeconds = host.clockSeconds();
    const records = [...unsaved.values()];
    try {
      if (records.length > 0) await host.history.savePeriods(this.record.id, records);
      for (const record of records) if (unsaved.get(record.number) === record) unsaved.delete(record.number);
    } catch (error) {
      host.log(`The figures of the A/B are not saved yet: ${messageOf(error)}`);
    }
  }

  close(): Promise<void> {
    clearInterval(this.timer);
    this.endPeriod();
    return this.save();
  }

  /** The policy starts anew even if it had the last period too, or else the arm with the larger share would gain. */
  private beginPeriod(startSeconds: number): Period {
    const { host, turns } = this;
    const { shareB } = this.record;
    const behindB = shareB * (turns[0] + turns[1]) - turns[1];
    const arm = Number(host.random() < shareB + behindB / LEAN_PERIODS);
    turns[arm]++;
    host.switchTo(arm);
    const number = ++this.lastNumber;
    return { number, arm, startSeconds, usageBefore: host.usage(), users: new Set(), booted: new Set(), boots: 0 };
  }

  private endPeriod(): void {
    const { period } = this;
    if (!period || this.host.usage().reads - period.usageBefore.reads < MIN_READS) return;
    this.keep(period, 'whole');
    this.period = undefined;
  }

  private keep({ number, arm, users, boots, usageBefore }: Period, state: PeriodRecord['state']): void {
    const usage = { ...this.host.usage() };
    for (const field of Object.keys(usage) as (keyof Usage)[]) usage[field] -= usageBefore[field];
    this.unsaved.set(number, { number, arm, state, users: [...users], boots, ...usage });
  }
}
