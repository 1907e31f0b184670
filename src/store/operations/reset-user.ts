import { someOf } from '../../base/names.js';
import type { UserRecord } from '../catalog/catalog.js';
import { draftsIn } from '../catalog/drafts.js';
import { withOwner } from '../catalog/owners.js';
import { UNDO_DAYS } from '../catalog/set-aside.js';
import { signInsIn } from '../catalog/sign-ins.js';
import { withDisksOffline } from '../holds.js';
import type { Store } from '../store.js';
import { emptyLayerFor, hasLastingData, replaceDisks } from '../user-layers.js';
import { type DryRunOptions, dryRunOutcome, type EraseOptions, type Outcome } from './operation.js';
import { reportNewDisk } from './reports/disk-report.js';

/** Empties the layers of all of the users or of none, and moves each to the version that it is meant to have. */
export async function resetUsers(
  store: Store,
  names: readonly string[],
  { confirm, force, dryRun }: EraseOptions & DryRunOptions = {},
): Promise<Outcome> {
  const { catalog, versions } = store;
  const found = await catalog.read(() => names.map((name) => catalog.user(name)));
  const labels = await catalog.read(() => names.map((name) => withOwner(catalog, name)));
  const elsewhere = await whoRunsAnotherDisk(store, names);
  if (dryRun) return preview(store, found, labels, elsewhere);
  if (names.length === 0) return { report: ['There are no disks.'] };
  await confirm?.([`This erases all that was written on ${someOf(labels)}.`, ...elsewhere].join(' '));
  const former = await withDisksOffline(store, names, { purpose: 'reset', force, discards: true }, async () => {
    const emptied = await catalog.read(() =>
      names
        .map((name) => catalog.user(name))
        .map((user) => ({ user, layer: emptyLayerFor(store, user, versions.targetOf(user)) })),
    );
    await replaceDisks(store, emptied, 'reset');
    return emptied.map(({ user }) => user);
  });
  const report: string[] = [];
  for (const { name, layerId } of former)
    report.push(...(await reportNewDisk(store, name, `Reset ${name}`, layerId)).report);
  return { report: [...report, ...elsewhere] };
}

async function preview(
  store: Store,
  users: readonly UserRecord[],
  labels: readonly string[],
  elsewhere: readonly string[],
): Promise<Outcome> {
  const losers = new Set<string>();
  for (const user of users) if (await hasLastingData(store, user)) losers.add(user.name);
  const lines = users.map(
    ({ name }, at) => `Would reset ${labels[at]}${losers.has(name) ? ', and erase its data' : ''}.`,
  );
  const volatile = users.flatMap(({ name, volatile }) => (volatile ? [name] : []));
  if (volatile.length > 0) lines.push(`Nothing is kept of a volatile disk: ${someOf(volatile)}.`);
  if (losers.size === 0) return dryRunOutcome(lines, elsewhere);
  const whose = someOf([...losers]);
  return (await store.space.measure()).isLow
    ? dryRunOutcome(lines, [`The store is low on space, so the reset of ${whose} cannot be undone.`, ...elsewhere])
    : dryRunOutcome(
        [...lines, `What is now on ${whose} is set aside for ${UNDO_DAYS} days, and can be brought back.`],
        elsewhere,
      );
}

/** Warns of each machine that is on, but not from its own disk. Resetting that disk does not touch what it runs. */
async function whoRunsAnotherDisk({ catalog, server }: Store, names: readonly string[]): Promise<string[]> {
  const chosen = new Set<string | null>(names);
  const others = await catalog.read(() =>
    [
      ...signInsIn(catalog).map(({ machine, system, person }) => ({
        machine,
        disk: system,
        what: `${person}'s own system`,
      })),
      ...draftsIn(catalog).map(({ borrower, user }) => ({ machine: borrower, disk: user, what: 'the draft' })),
    ].filter(({ machine, disk }) => chosen.has(machine) && !chosen.has(disk)),
  );
  if (others.length === 0) return [];
  const connected = await server.connectedUsers();
  return others
    .filter(({ disk }) => connected.has(disk))
    .map(({ machine, disk, what }) => `${machine} goes on running ${what} ${disk}, which is not reset.`);
}
