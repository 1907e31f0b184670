// The images and groups, with their versions and drafts.
import type { VNode } from 'preact';
import type { RoomBase } from '../../admin/console/room.js';
import { someOf } from '../../base/names.js';
import { formatSize } from '../../base/sizes.js';
import { shortTime } from '../../base/times.js';
import type { TreeVersion } from '../../store/layer-tree.js';
import * as chores from '../chores/versions.js';
import { useLab } from '../parts/lab.js';
import { useApi } from '../parts/polling.js';
import { Badge, Button, Card, ChoreButton, DiskLink, Failure, Hint, PageHead, Table } from '../parts/widgets.js';
import { Obstacles } from './obstacles.js';
import { Updates } from './updates.js';

export function ImagesPage(): VNode {
  const { bases } = useLab().room;
  const { answer: versions, failure } = useApi<TreeVersion[]>('versions', { everyMs: 10_000 });
  return (
    <>
      <PageHead
        title="Images"
        about="Packages can be updated on a schedule. For other changes: begin a draft, publish it, try it on a few machines, and promote it."
      >
        {bases.some(({ hasScript }) => hasScript) && (
          <ChoreButton chore={() => chores.rebuild()}>Rebuild groups</ChoreButton>
        )}
      </PageHead>
      <Failure>{failure}</Failure>
      {bases.length === 0 && (
        <Hint>
          There are no images. On the server, add one with <code>glassdisk image import NAME FILE</code>.
        </Hint>
      )}
      {versions &&
        bases.map((base) => (
          <Base
            key={`${base.kind}/${base.name}`}
            base={base}
            versions={versions.filter(({ kind, name }) => kind === base.kind && name === base.name)}
          />
        ))}
    </>
  );
}

function Base({ base, versions }: { base: RoomBase; versions: readonly TreeVersion[] }): VNode {
  const { room, act } = useLab();
  const { kind, name, draft, fallback } = base;
  const on = versions.find(({ current }) => current)?.on;
  const image = room.bases.find((each) => each.kind === 'image' && each.name === on?.name);
  const side = (
    <>
      {fallback !== null && (
        <ChoreButton label={`Roll back ${name}`} chore={() => chores.rollBack(base)}>
          Roll back
        </ChoreButton>
      )}
      {base.hasScript && (
        <ChoreButton label={`Rebuild ${name}`} chore={() => chores.rebuild(name)}>
          Rebuild
        </ChoreButton>
      )}
      {!draft && (
        <ChoreButton label={`Begin draft of ${name}`} chore={() => chores.beginDraft(base, room)}>
          Begin draft
        </ChoreButton>
      )}
    </>
  );
  return (
    <Card title={`${name} (${kind})`} side={side}>
      {kind === 'image' && <Obstacles key={base.current} base={base} />}
      {image && on?.number !== image.current && (
        <p class="notice warning">
          This group is on version {on?.number} of {image.name}, and the current one is {image.current}. To catch up,{' '}
          {base.hasScript ? 'rebuild it' : 'make it again from a fresh draft'}.
        </p>
      )}
      {kind === 'image' && <Updates image={name} />}
      {draft && (
        <div class="notice note with-action">
          <span>
            <strong>Draft</strong> on the disk <DiskLink name={draft.user} />.{' '}
            {room.inUse.includes(draft.user) && <Badge tone="good">in use</Badge>}
            {draft.borrower && (
              <>
                {' '}
                The machine <DiskLink name={draft.borrower} />{' '}
                {!draft.guarded
                  ? 'boots it'
                  : draft.permitted
                    ? 'may boot it once'
                    : 'needs your say before each boot of it'}
                .
              </>
            )}
          </span>
          <div class="actions">
            {draft.guarded && draft.borrower && (
              <Button
                label={`Allow one boot of the draft of ${name}`}
                onClick={() => act('Allow one boot', chores.permit(base))}
              >
                Allow one boot
              </Button>
            )}
            <ChoreButton label={`Discard the draft of ${name}`} chore={() => chores.discard(base)}>
              Discard
            </ChoreButton>
            <ChoreButton label={`Publish the draft of ${name}`} look="primary" chore={() => chores.publish(base)}>
              Publish
            </ChoreButton>
          </div>
        </div>
      )}
      <Table
        rows={versions.toReversed()}
        keyOf={({ number }) => number}
        columns={{
          Version: ({ number, current, on, triedBy }) => (
            <>
              <strong>v{number}</strong>{' '}
              {on && (
                <span class="faint">
                  on {on.name} v{on.number}{' '}
                </span>
              )}
              {current && <Badge tone="good">current</Badge>}
              {triedBy.length > 0 && <Badge tone="note">on trial: {someOf(triedBy)}</Badge>}
            </>
          ),
          Note: ({ note }) => note,
          Made: ({ createdAt }) => shortTime(createdAt),
          Stored: ({ storedBytes }) => (storedBytes === null ? 'damaged' : formatSize(storedBytes)),
          'Used by': ({ users }) => someOf(users),
          Actions: ({ number, current, triedBy }) =>
            !current && (
              <>
                {triedBy.length > 0 && (
                  <Button
                    label={`End trial of ${name} v${number}`}
                    onClick={() => act('End the trial', chores.endTrial(base, triedBy))}
                  >
                    End trial
                  </Button>
                )}
                <ChoreButton label={`Try ${name} v${number}`} chore={() => chores.tryVersion(base, number, room)}>
                  Try
                </ChoreButton>
                <ChoreButton label={`Promote ${name} v${number}`} chore={() => chores.promote(base, number)}>
                  Promote
                </ChoreButton>
              </>
            ),
        }}
      />
    </Card>
  );
}
