import { GlassdiskError } from '../../base/errors.js';
import type { Catalog } from './catalog.js';

export const ARMS = ['a', 'b'] as const;
export type ArmName = (typeof ARMS)[number];

export interface ExperimentRecord {
  readonly id: number;
  readonly policyA: string;
  readonly policyB: string;
  /** Arm B's share of the periods. */
  readonly shareB: number;
  readonly startedAt: string;
  readonly endedAt: string | null;
  readonly promoted: ArmName | null;
}

/** What the reads of some stretch of time came to. */
export interface Usage {
  /** The blocks that were read, apart from those that no layer stores. */
  reads: number;
  hits: number;
  storeBlocks: number;
  requests: number;
  latencySeconds: number;
}

/** A stretch of time in which one arm's policy had the whole cache. */
export interface PeriodRecord extends Readonly<Usage> {
  readonly number: number;
  /** An index into `ARMS`. */
  readonly arm: number;
  /**
   * Only a `whole` period is a sample. A `partial` one is under way, or was cut short. A `split` one sums an arm's boots
   * from before format 9, when the arms ran side by side.
   */
  readonly state: 'whole' | 'partial' | 'split';
  readonly users: readonly string[];
  readonly boots: number;
}

const EXPERIMENTS = `SELECT id, policy_a AS policyA, policy_b AS policyB, share_b AS shareB, started_at AS startedAt,
  ended_at AS endedAt, promoted FROM experiments`;

/** The A/B experiments in a store's catalog, with the figures of every period in them. */
export class ExperimentLog {
  constructor(private readonly catalog: Catalog) {}

  /** Oldest first. */
  all(): ExperimentRecord[] {
    return this.catalog.sql(`${EXPERIMENTS} ORDER BY id`).all() as ExperimentRecord[];
  }

  running(): ExperimentRecord | undefined {
    return this.catalog.sql(`${EXPERIMENTS} WHERE ended_at IS NULL`).get() as ExperimentRecord | undefined;
  }

  /** The experiment with that id, or else the latest. */
  get(id?: number): ExperimentRecord {
    const found = this.all().findLast((experiment) => experiment.id === (id ?? experiment.id));
    if (found) return found;
    throw new GlassdiskError(
      id ? `There is no A/B ${id}.` : 'There has been no A/B. Begin one with: glassdisk ab start A B',
    );
  }

  begin({ policyA, policyB, shareB }: Pick<ExperimentRecord, 'policyA' | 'policyB' | 'shareB'>): ExperimentRecord {
    const insert = this.catalog.sql('INSERT INTO experiments VALUES (NULL, ?, ?, ?, ?, NULL, NULL)');
    return this.get(Number(insert.run(policyA, policyB, shareB, new Date().toISOString()).lastInsertRowid));
  }

  end(id: number, promoted: ArmName | null): void {
    const update = this.catalog.sql(
      'UPDATE experiments SET ended_at = coalesce(ended_at, ?), promoted = ? WHERE id = ?',
    );
    update.run(new Date().toISOString(), promoted, id);
  }

  /** Oldest first. */
  periods(id: number): PeriodRecord[] {
    const select = this.catalog.sql(`SELECT number, arm, state, users, boots, reads, hits, store_blocks AS storeBlocks,
      requests, latency_seconds AS latencySeconds FROM experiment_periods WHERE experiment_id = ? ORDER BY number`);
    const rows = select.all(id) as (PeriodRecord & { users: string })[];
    return rows.map((row) => ({ ...row, users: JSON.parse(row.users) }));
  }

  savePeriods(id: number, periods: readonly PeriodRecord[]): Promise<void> {
    return this.catalog.write(() => {
      const replace = this.catalog.sql(`INSERT OR REPLACE INTO experiment_periods
        VALUES (@id, @number, @arm, @state, @users, @boots, @reads, @hits, @storeBlocks, @requests, @latencySeconds)`);
      for (const period of periods) replace.run({ id, ...period, users: JSON.stringify(period.users) });
    });
  }
}
