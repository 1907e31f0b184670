// The log of who changed what.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { ListedChange } from '../../admin/logged-changes.js';
import { printable } from '../../base/names.js';
import { shortTime } from '../../base/times.js';
import { Filter, matches } from '../parts/fields.js';
import { useApi } from '../parts/polling.js';
import { Badge, Failure, Lines, PageHead, Table } from '../parts/widgets.js';

const COUNT = 500;
const LINES_SHOWN = 3;
const TONES = { done: 'good', failed: 'problem', unfinished: 'warning' } as const;

const outcomeOf = ({ outcome, cutOff }: ListedChange): string => (cutOff ? 'cut off' : outcome);

/** The request itself, and the rest of a long report, are folded away. */
function Sentences({ change: { what, action } }: { change: ListedChange }): VNode {
  const isBare = what[0] === action;
  const lines = what.slice(Number(isBare)).map(printable);
  const rest = lines.slice(LINES_SHOWN);
  return (
    <div>
      {isBare && <code>{printable(action)}</code>}
      <Lines lines={lines.slice(0, LINES_SHOWN)} />
      <details hidden={isBare && rest.length === 0}>
        <summary class="faint">{rest.length > 0 ? `${rest.length} more` : 'Details'}</summary>
        <Lines lines={rest} />
        <code>{printable(action)}</code>
      </details>
    </div>
  );
}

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
            rows={answer
              .filter((each) => matches(search, each.who, ...each.what, each.action, outcomeOf(each)))
              .reverse()}
            keyOf={({ id }) => id}
            empty={search ? 'No change matches.' : 'No changes are on record.'}
            columns={{
              Time: ({ time }) => shortTime(time),
              By: ({ who }) => printable(who),
              Outcome: (change) => <Badge tone={TONES[change.outcome]}>{outcomeOf(change)}</Badge>,
              Change: (change) => <Sentences change={change} />,
            }}
          />
        </div>
      )}
    </>
  );
}
