// The log of who changed what.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { ListedChange } from '../../admin/console/room-routes.js';
import { printable } from '../../base/names.js';
import { shortTime } from '../../base/times.js';
import { Filter, matches } from '../parts/fields.js';
import { useApi } from '../parts/polling.js';
import { Badge, Failure, PageHead, Table } from '../parts/widgets.js';

const COUNT = 500;
const TONES = { done: 'good', failed: 'problem', unfinished: 'warning' } as const;

export function ChangesPage(): VNode {
  const { answer, failure } = useApi<ListedChange[]>(`changes?last=${COUNT}`, { everyMs: 10_000 });
  const [search, setSearch] = useState('');
  return (
    <>
      <PageHead title="Changes" about={`The last ${COUNT} changes, from here and by commands.`}>
        <Filter label="Find a change" value={search} onChange={setSearch} />
      </PageHead>
      <Failure>{failure}</Failure>
      {answer && (
        <div class="card">
          <Table
            rows={answer.filter(({ who, action, outcome }) => matches(search, who, action, outcome)).reverse()}
            keyOf={({ id }) => id}
            empty={search ? 'No change matches.' : 'No changes are on record.'}
            columns={{
              Time: ({ time }) => shortTime(time),
              By: ({ who }) => printable(who),
              Outcome: ({ outcome }) => <Badge tone={TONES[outcome]}>{outcome}</Badge>,
              Change: ({ action }) => <code>{printable(action)}</code>,
            }}
          />
        </div>
      )}
    </>
  );
}
