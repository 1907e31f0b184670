// How the updates of each image stand, for the command, the console and `status`.
import { someOf } from '../../base/names.js';
import { shortTime } from '../../base/times.js';
import { nextTime } from '../../base/weekly.js';
import { type LastUpdate, type Rollout, type Schedule, updatesOf } from '../../store/catalog/rollouts/updates.js';
import { describeVersion } from '../../store/catalog/versions.js';
import type { Store } from '../../store/store.js';
import { isIntact, versionsIn } from './rollout.js';
import { CUT_OFF, isUpdating } from './running.js';
import { describeSchedule } from './schedule.js';

export interface UpdateOverview {
  readonly image: string;
  readonly schedule: Schedule;
  /** The schedule in words. */
  readonly summary: string;
  readonly nextAt: string | null;
  readonly last: LastUpdate | null;
  readonly rollout: RolloutOverview | null;
}

interface RolloutOverview extends Pick<Rollout, 'promoteAt' | 'booted'> {
  /** The image's. */
  readonly version: number;
  readonly message: string;
}

/** Call it in a read of the catalog. */
export function overviewOf(store: Store, image: string): UpdateOverview {
  const { catalog } = store;
  const { schedule, dueAfter = 0, last, rollout } = updatesOf(catalog, catalog.image(image).name);
  const wasKilled = last?.state === 'running' && !isUpdating(store);
  return {
    image,
    schedule,
    summary: describeSchedule(image, schedule).join(' '),
    nextAt: schedule.weekly && nextTime(schedule.weekly, new Date(dueAfter)).toISOString(),
    last: wasKilled ? { ...last, state: 'failed', message: CUT_OFF } : (last ?? null),
    rollout: rollout && isIntact(store, rollout) ? described(store, rollout) : null,
  };
}

function described(store: Store, { versions, promoteAt, booted }: Rollout): RolloutOverview {
  const all = versionsIn(store, versions);
  const first = someOf(all.flatMap((version) => store.versions.triedBy(version)));
  const rest = `The rest get it from ${shortTime(promoteAt)}`;
  const state =
    booted.length > 0 ? `It has booted on ${someOf(booted)}. ${rest}` : `${rest}, once one of those has booted it`;
  const message = `An update is on trial on ${first}: ${all.map(describeVersion).join(', ')}. ${state}.`;
  return { version: all[0].number, promoteAt, booted, message };
}
