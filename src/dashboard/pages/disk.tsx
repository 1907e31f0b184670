// The page of one disk: a machine's, a person's or a draft.
import type { VNode } from 'preact';
import type { DiskDetails } from '../../admin/console/disk-routes.js';
import { formatSize } from '../../base/sizes.js';
import { shortTime } from '../../base/times.js';
import type { BackupStatus } from '../../store/catalog/backups.js';
import { restoreBackup } from '../chores/backups.js';
import * as chores from '../chores/disks.js';
import { pathOf } from '../parts/api.js';
import { useLab } from '../parts/lab.js';
import { useApi } from '../parts/polling.js';
import { Badge, Card, ChoreButton, Facts, Failure, PageHead, Table } from '../parts/widgets.js';
import { AsideTable } from './backups.js';
import { Files } from './files.js';
import { Faults, faultsIn } from './findings.js';

export function DiskPage({ name }: { name: string }): VNode {
  const { room } = useLab();
  const { answer: disk, failure } = useApi<DiskDetails>(pathOf('users', name), { everyMs: 5000 });
  const { answer: backup } = useApi<Partial<BackupStatus>>('backup');
  const machine = room.machines.find((each) => each.name === name);
  const isOn = machine?.on !== undefined || room.inUse.includes(name);
  const state = (
    <>
      <Badge tone={isOn ? 'good' : undefined}>{machine ? (isOn ? 'on' : 'off') : isOn ? 'in use' : 'not in use'}</Badge>
      <Faults faults={faultsIn(room).get(name)} />
    </>
  );
  if (!disk)
    return (
      <>
        <PageHead title={name} />
        <Failure>{failure}</Failure>
      </>
    );
  const { image, imageVersion, group, groupVersion, nextVersion, sizeBytes, storedBytes, quotaBytes, volatile } = disk;
  const hasBackup = backup?.folder !== undefined;
  const person = machine?.person;
  const facts = {
    'Signed in': person && (person.fullName ? `${person.fullName} (${person.name})` : person.name),
    [disk.owner?.role === 'home' ? 'Home of' : 'System of']: disk.owner?.person,
    Address: machine?.on?.address,
    Room: disk.room,
    Kind: disk.draft ? 'Draft' : volatile ? 'Volatile: clean at every boot' : 'Persistent: keeps changes',
    Image: image && `${image}${imageVersion === null ? '' : ` v${imageVersion}`}`,
    Group: group && `${group}${groupVersion === null ? '' : ` v${groupVersion}`}`,
    [volatile ? 'At its next boot' : 'After a reset']: nextVersion !== null && `v${nextVersion}`,
    Size: formatSize(sizeBytes),
    Written: storedBytes === null ? 'damaged' : formatSize(storedBytes),
    Quota: quotaBytes !== null && formatSize(quotaBytes),
    'Network cards':
      disk.macs.length > 0 &&
      disk.macs.map((mac) => (
        <p key={mac}>
          {mac}{' '}
          <ChoreButton label={`Remove card ${mac}`} chore={() => chores.removeCard(name, mac)}>
            Remove
          </ChoreButton>
        </p>
      )),
    Guard: disk.signIn ? 'People sign in here' : disk.guarded ? 'Opens only for a granted boot' : 'None',
    'Allowed addresses': disk.addresses.join(', ') || 'any',
    'Allowed identities': disk.identities.join(', '),
  };
  return (
    <>
      <PageHead title={name} about={state}>
        {disk.macs.length > 0 && <ChoreButton chore={() => chores.wake([name])}>Wake</ChoreButton>}
        <ChoreButton chore={() => chores.settings([name], room)}>Change</ChoreButton>
        <ChoreButton chore={() => chores.rename(name)}>Rename</ChoreButton>
        <ChoreButton chore={() => chores.resize(name, sizeBytes)}>Resize</ChoreButton>
        <ChoreButton chore={() => chores.reset([name])}>Reset</ChoreButton>
        <ChoreButton chore={() => chores.remove([name], () => location.replace(disk.owner ? '#people' : '#room'))}>
          Delete
        </ChoreButton>
      </PageHead>
      <Failure>{failure}</Failure>
      <div class="columns">
        <div>
          <Card
            title="Snapshots"
            side={
              <>
                {hasBackup && !volatile && (
                  <ChoreButton chore={() => restoreBackup(name)}>Restore from backup</ChoreButton>
                )}
                <ChoreButton chore={() => chores.snapshot([name])}>Snapshot</ChoreButton>
              </>
            }
          >
            <Table
              rows={disk.snapshots.toReversed()}
              keyOf={(each) => each.name}
              empty="There are no snapshots."
              columns={{
                Name: (each) => each.name,
                Taken: ({ createdAt }) => shortTime(createdAt),
                Actions: (each) => (
                  <>
                    <ChoreButton label={`Restore ${each.name}`} chore={() => chores.restoreSnapshot(name, each.name)}>
                      Restore
                    </ChoreButton>
                    <ChoreButton label={`Delete ${each.name}`} chore={() => chores.deleteSnapshot([name], each.name)}>
                      Delete
                    </ChoreButton>
                  </>
                ),
              }}
            />
          </Card>
          <Files disk={disk} hasBackup={hasBackup} />
          {disk.aside.length > 0 && (
            <Card title="Set aside">
              <AsideTable disks={disk.aside} />
            </Card>
          )}
        </div>
        <Card title="About">
          <Facts facts={facts} />
        </Card>
      </div>
    </>
  );
}
