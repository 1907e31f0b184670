// The backup with what its runs hold, the search for damage, and the disks that resets and restores have set aside.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { ListedAside } from '../../admin/console/disk-routes.js';
import type { BackupContents } from '../../backup/history/listing.js';
import { formatSize } from '../../base/sizes.js';
import { shortTime } from '../../base/times.js';
import type { BackupStatus } from '../../store/catalog/backups.js';
import { repair, restoreBackup, restoreDeletedDisk, restorePerson } from '../chores/backups.js';
import { deleteAside, restoreAside } from '../chores/disks.js';
import { Filter, matches } from '../parts/fields.js';
import { counted, duration, naturally } from '../parts/format.js';
import { useLab } from '../parts/lab.js';
import { useApi } from '../parts/polling.js';
import { Badge, Card, ChoreButton, DiskLink, Facts, Failure, Hint, PageHead, Table } from '../parts/widgets.js';
import { inPageWords } from '../parts/wording.js';

const REASONS: Readonly<Record<string, string>> = {
  reset: 'a reset',
  restore: 'a restore',
  set: 'a change of system or kind',
};

export function BackupsPage(): VNode {
  const { answer: backup } = useApi<Partial<BackupStatus>>('backup', { everyMs: 5000 });
  const { answer: aside, failure } = useApi<ListedAside[]>('aside', { everyMs: 5000 });
  const trouble = useLab().room.findings.find(({ topic }) => topic === 'backup');
  const ageSeconds = backup?.ageSeconds;
  return (
    <>
      <PageHead title="Backups" about="For a single file or a snapshot, open the page of its machine or person." />
      <Failure>{failure}</Failure>
      <Card
        title="Last backup"
        side={ageSeconds !== undefined && <ChoreButton chore={() => restoreBackup()}>Restore a disk</ChoreButton>}
      >
        {ageSeconds === undefined ? (
          backup && (
            <Hint>
              There is no backup. On the server, make one with <code>glassdisk backup DIR</code>.
            </Hint>
          )
        ) : (
          <p>
            Last made {duration(ageSeconds)} ago, in <code>{backup?.folder}</code>
          </p>
        )}
        {trouble && <p class="notice warning">{trouble.message}</p>}
      </Card>
      <Damage hasBackup={ageSeconds !== undefined} />
      <Card title="Set aside">{aside && <AsideTable disks={aside} />}</Card>
      {ageSeconds !== undefined && <Contents key={backup?.startedAt} />}
    </>
  );
}

function Damage({ hasBackup }: { hasBackup: boolean }): VNode {
  const { findings, verified } = useLab().room;
  const when = (time?: string): string => (time ? shortTime(time) : 'not yet in full');
  return (
    <Card title="Checks for damage" side={hasBackup && <ChoreButton chore={repair}>Repair</ChoreButton>}>
      {findings
        .filter(({ topic }) => topic === 'damage')
        .map(({ level, message, advice }) => (
          <p key={message} class={`notice ${level}`}>
            {inPageWords(`${message} ${advice}`)}
          </p>
        ))}
      <Facts
        facts={{ 'Store verified': when(verified?.store), 'Backup verified': hasBackup && when(verified?.backup) }}
      />
      <Hint>A share is read each day, so that all is read in a month. The times say when that was last completed.</Hint>
    </Card>
  );
}

function Contents(): VNode {
  // Seldom, since this reads the backup's disk. A chore makes it ask at once.
  const { answer, failure } = useApi<BackupContents>('backup/contents', { everyMs: 60_000 });
  const [search, setSearch] = useState('');
  const lastBackup = ({ at = answer?.runs.at(-1) }: { at?: string }): string | undefined => at && shortTime(at);
  const people = answer?.deletedPeople.filter((each) => matches(search, each.name, each.fullName, each.class)) ?? [];
  const disks = answer?.disks
    .filter(({ name, nameNow, owner }) => matches(search, name, nameNow, owner?.person))
    .sort((a, b) => Number(a.nameNow !== null) - Number(b.nameNow !== null) || naturally(a.name, b.name));
  return (
    <Card title="In the backup" side={<Filter label="Find in the backup" value={search} onChange={setSearch} />}>
      <Failure>{failure ?? answer?.notes.join(' ')}</Failure>
      {answer?.runs[0] && (
        <Hint>
          It has {counted(answer.runs.length, 'run')}, from {shortTime(answer.runs[0])} on. You choose one when you
          restore.
        </Hint>
      )}
      {people.length > 0 && (
        <Table
          rows={people}
          keyOf={({ name, createdAt }) => `${name} ${createdAt}`}
          columns={{
            'Deleted person': ({ name }) => name,
            'Full name': ({ fullName }) => fullName,
            Class: (person) => person.class,
            'Last backup': lastBackup,
            Actions: (person) => (
              <ChoreButton label={`Bring back ${person.name}`} chore={() => restorePerson(person)}>
                Bring back
              </ChoreButton>
            ),
          }}
        />
      )}
      {disks && (
        <Table
          rows={disks}
          keyOf={({ name, at }) => `${name} ${at}`}
          empty="No persistent disk is found."
          columns={{
            Disk: ({ name }) => name,
            Now: ({ nameNow }) =>
              nameNow === null ? <Badge tone="warning">deleted</Badge> : <DiskLink name={nameNow} />,
            Person: ({ owner }) => owner?.person,
            Size: ({ sizeBytes }) => formatSize(sizeBytes),
            'Last backup': lastBackup,
            Actions: (disk) => (
              <ChoreButton
                label={`Restore ${disk.name} from the backup`}
                chore={() => (disk.nameNow === null ? restoreDeletedDisk(disk) : restoreBackup(disk.nameNow))}
              >
                Restore
              </ChoreButton>
            ),
          }}
        />
      )}
    </Card>
  );
}

export const AsideTable = ({ disks }: { disks: readonly ListedAside[] }): VNode => (
  <Table
    rows={disks.toReversed()}
    keyOf={({ id }) => id}
    empty="No disk is set aside. After a reset or a restore, the disk from before is kept here for a week."
    columns={{
      Disk: ({ name, snapshot }) => (snapshot === null ? name : `${name}, snapshot ${snapshot}`),
      From: ({ createdAt }) => shortTime(createdAt),
      Cause: ({ reason }) => REASONS[reason] ?? reason,
      'Kept until': ({ expiresAt }) => (expiresAt ? shortTime(expiresAt) : 'you delete it'),
      Actions: (disk) => (
        <>
          <ChoreButton label={`Bring back disk ${disk.id} (${disk.name})`} chore={() => restoreAside(disk)}>
            Bring back
          </ChoreButton>
          <ChoreButton label={`Delete disk ${disk.id} (${disk.name})`} chore={() => deleteAside(disk)}>
            Delete
          </ChoreButton>
        </>
      ),
    }}
  />
);
