// What `glassdisk status` finds: for the whole lab, and for each disk.
import type { VNode } from 'preact';
import type { Room } from '../../admin/console/room-routes.js';
import { repair } from '../chores/backups.js';
import { counted } from '../parts/format.js';
import { Badge, ChoreButton, type Tone } from '../parts/widgets.js';
import { inPageWords } from '../parts/wording.js';

export interface Fault {
  readonly tone: Tone;
  readonly words: string;
}

/** A few words for each topic whose names are users'. */
const FAULTS: Readonly<Record<string, string>> = {
  damage: 'disk damaged',
  quota: 'nearly full',
  home: 'nearly full',
  access: 'open to anyone',
  unguarded: 'not guarded',
  aside: 'disk set aside',
  'lost-writes': 'needs a restart',
  trial: 'on trial',
};
/** The page on which a topic is dealt with. */
const PAGES: Readonly<Record<string, string>> = {
  backup: 'Backups',
  aside: 'Backups',
  damage: 'Backups',
  passwords: 'People',
  kernel: 'Images',
  obstacle: 'Images',
  draft: 'Images',
  trial: 'Images',
  update: 'Images',
  rollout: 'Images',
  'group-behind': 'Images',
};

const IS_PHONE = matchMedia('(max-width: 760px)').matches;

/** By user, worst first. */
export function faultsIn({ findings, offLine }: Room): Map<string, Fault[]> {
  const faults = new Map<string, Fault[]>(offLine.map((name) => [name, [{ tone: 'problem', words: 'disk off line' }]]));
  for (const { level, topic, names = [] } of findings)
    for (const label of FAULTS[topic] ? names : []) {
      // Damaged blocks are in `disk pc1`, or in an image. Those in the backup are a warning, and no fault of the disk.
      const name = level === 'problem' ? label.replace(/^disk /, '') : label;
      const others = faults.get(name)?.filter(({ words }) => words !== FAULTS[topic]) ?? [];
      faults.set(name, [...others, { tone: level, words: FAULTS[topic] }]);
    }
  return faults;
}

export const Faults = ({ faults = [] }: { faults?: readonly Fault[] }): VNode => (
  <>
    {faults.map(({ tone, words }) => (
      <Badge key={words} tone={tone}>
        {words}
      </Badge>
    ))}
  </>
);

/** A repair is offered only for the damage that it can mend. */
const Advice = ({ advice }: { advice: string }): VNode =>
  advice.endsWith('glassdisk repair') ? (
    <p>
      <ChoreButton chore={repair}>Repair from the backup</ChoreButton>
    </p>
  ) : (
    <small>{inPageWords(advice)}</small>
  );

/** It starts folded if there are only notes. On a phone it would hide the machines, so there it opens only for a problem. */
export function Findings({ room }: { room: Room }): VNode {
  // The waiting machines have a notice of their own.
  const findings = room.findings.filter(({ topic }) => topic !== 'waiting');
  const pressing = findings.filter(({ level }) => level !== 'note').length;
  const tone = ({ ok: 'good', attention: 'warning', failing: 'problem' } as const)[room.status];
  const verdict = pressing > 0 ? `${counted(pressing, 'thing needs', 'things need')} doing` : 'All is well';
  if (findings.length === 0)
    return (
      <p class="notice good">
        <strong>{verdict}</strong>
      </p>
    );
  return (
    <details class={`notice findings ${tone}`} open={room.status === 'failing' || (pressing > 0 && !IS_PHONE)}>
      <summary>
        <strong>{verdict}</strong>
        {findings.length > pressing && <span class="faint"> · {counted(findings.length - pressing, 'note')}</span>}
      </summary>
      <ul>
        {findings.map(({ level, topic, message, advice }) => (
          <li key={message}>
            <Badge tone={level}>{level}</Badge>
            <div>
              {inPageWords(message)}{' '}
              {PAGES[topic] && <a href={`#${PAGES[topic].toLowerCase()}`}>Go to {PAGES[topic]}</a>}
              <Advice advice={advice} />
            </div>
          </li>
        ))}
      </ul>
    </details>
  );
}
