// The last backup, and the disks that resets and restores have set aside.
import type { VNode } from 'preact';
import type { ListedAside } from '../../admin/console/disk-routes.js';
import { shortTime } from '../../base/times.js';
import type { BackupStatus } from '../../store/backup/records.js';
import { restoreBackup } from '../chores/backups.js';
import { deleteAside, restoreAside } from '../chores/disks.js';
import { duration } from '../parts/format.js';
import { useLab } from '../parts/lab.js';
import { useApi } from '../parts/polling.js';
import { Badge, Card, ChoreButton, Failure, Hint, PageHead, Table } from '../parts/widgets.js';

const REASONS: Readonly<Record<string, string>> = {
  reset: 'a reset',
  restore: 'a restore',
  set: 'a change of system or kind',
};

export function BackupsPage(): VNode {
  const { answer: backup } = useApi<Partial<BackupStatus>>('backup', { everyMs: 5000 });
  const { answer: aside, failure } = useApi<ListedAside[]>('aside', { everyMs: 5000 });
  const isOld = useLab().room.findings.some(({ topic }) => topic === 'backup');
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
            Last made {duration(ageSeconds)} ago, in <code>{backup?.folder}</code>{' '}
            {isOld && <Badge tone="warning">old</Badge>}
          </p>
        )}
      </Card>
      <Card title="Set aside">{aside && <AsideTable disks={aside} />}</Card>
    </>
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
          <ChoreButton label={`Bring back disk ${disk.id} of ${disk.name}`} chore={() => restoreAside(disk)}>
            Bring back
          </ChoreButton>
          <ChoreButton label={`Delete disk ${disk.id} of ${disk.name}`} chore={() => deleteAside(disk)}>
            Delete
          </ChoreButton>
        </>
      ),
    }}
  />
);
