import { GlassdiskError } from '../../base/errors.js';
import type { Catalog } from './catalog.js';

export const ARMS = ['a', 'b'] as const;
export type ArmName = (typeof ARMS)[number];

export interface ExperimentRecord {
  readonly id: number;
  readonly policyA: string;
  readonly policyB: string;
  /** Arm B's share of the cache and of the users. */
  readonly shareB: number;
  readonly startedAt: string;
  readonly endedAt: string | null;
  readonly promoted: ArmName | null;
}

export interface BootRecord {
  /** Unique within its experiment. */
  readonly boot: string;
  readonly user: string;
  readonly base: string;
  /** An index into `ARMS`. */
  readonly arm: number;
  /** The blocks that were read, apart from those that no layer stores. */
  readonly reads: number;
  readonly hits: number;
  readonly storeBlocks: number;
  readonly requests: number;
  readonly latencySeconds: number;
}

const EXPERIMENTS = `SELECT id, policy_a AS policyA, policy_b AS policyB, share_b AS shareB, started_at AS startedAt,
  ended_at AS endedAt, promoted FROM experiments`;

/** The A/B experiments in a store's catalog, with the figures of every boot in them. */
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

  boots(id: number): BootRecord[] {
    const select =
      this.catalog.sql(`SELECT boot, user_name AS user, base, arm, reads, hits, store_blocks AS storeBlocks,
      requests, latency_seconds AS latencySeconds FROM experiment_boots WHERE experiment_id = ?`);
    return select.all(id) as BootRecord[];
  }

  saveBoots(id: number, boots: readonly BootRecord[]): Promise<void> {
    return this.catalog.write(() => {
      const replace = this.catalog.sql(`INSERT OR REPLACE INTO experiment_boots
        VALUES (@id, @boot, @user, @base, @arm, @reads, @hits, @storeBlocks, @requests, @latencySeconds)`);
      for (const boot of boots) replace.run({ id, ...boot });
    });
  }
}
