// Says whether all is well with a store, and what needs doing. It reads no disk's data: that is for `check`.

import { stat } from 'node:fs/promises';
import { setImmediate } from 'node:timers/promises';
import { troubleWithBackup } from '../backup/copying/trouble.js';
import { someOf } from '../base/names.js';
import { shortTime } from '../base/times.js';
import { overviewOf } from '../netboot/updates/overview.js';
import { isOpenToAnyone } from '../store/access.js';
import { backupFindingsOf } from '../store/catalog/backups.js';
import { lossOf } from '../store/catalog/boots.js';
import type { UserRecord } from '../store/catalog/catalog.js';
import { damagedLayersIn, verificationOf } from '../store/catalog/chains/damage.js';
import { draftsIn } from '../store/catalog/drafts.js';
import { examsIn } from '../store/catalog/exams.js';
import { findGroupScript } from '../store/catalog/group-scripts.js';
import { personalDiskNamed } from '../store/catalog/people.js';
import { type LastUpdate, updatesOf } from '../store/catalog/rollouts/updates.js';
import { asideIn } from '../store/catalog/set-aside.js';
import { persistentUsersIn } from '../store/catalog/user-lists.js';
import { userVersionsLookup } from '../store/catalog/user-versions.js';
import { describeVersion } from '../store/catalog/versions.js';
import { measureRecord } from '../store/listings.js';
import type { Store } from '../store/store.js';
import { BLOCK_BYTES } from '../vdisk/blocks.js';
import { labelOf } from '../vdisk/layer.js';

const DAY_SECONDS = 86_400;
/** A draft that is left over a weekend is not forgotten yet. */
const FORGOTTEN_DRAFT_SECONDS = 7 * DAY_SECONDS;
const FAILED_UPDATE_SECONDS = 7 * DAY_SECONDS;
/** Longer than a school day. */
const FORGOTTEN_EXAM_SECONDS = 10 * 3600;
const KEPT_EXAM_SECONDS = 30 * DAY_SECONDS;
const NEARLY_FULL_SHARE = 0.9;
/** These take a few milliseconds. */
const USERS_PER_READ = 100;

/** Worst first. A problem keeps machines from working, a warning needs doing, and a note is only worth knowing. */
const LEVELS = ['problem', 'warning', 'note'] as const;

export interface Finding {
  readonly level: (typeof LEVELS)[number];
  /** A fixed word for programs, such as `backup`. */
  readonly topic: string;
  readonly message: string;
  readonly advice: string;
  /** All that it is about, of which the message names only the first few. */
  readonly names?: readonly string[];
}

export interface Status {
  readonly status: 'ok' | 'attention' | 'failing';
  readonly findings: readonly Finding[];
  /** When the server had last read all of the store for damage, and the nightly runs all of the backup. */
  readonly verified?: { readonly store?: string; readonly backup?: string };
}

/** `ofServer` is what only a running server knows, or why there is none to ask. */
export async function statusOf(store: Store, ofServer: readonly Finding[]): Promise<Status> {
  const findings = [...ofServer, ...(await spaceFindings(store)), ...(await disks(store)), ...(await drafts(store))];
  const inOneRead = (look: (store: Store) => Finding[]): Promise<Finding[]> => inItsTurn(store, () => look(store));
  for (const look of [damage, exams, unguarded, backupFindings, groupsBehind])
    findings.push(...(await inOneRead(look)));
  findings.push(...(await usersBehind(store)), ...(await inOneRead(updates)), ...(await inOneRead(trials)));
  findings.push(...(await lostWrites(store)), ...(await inOneRead(aside)));
  const { catalog } = store;
  const verified = await catalog.read(() => ({
    store: verificationOf(catalog)?.finishedAt,
    backup: backupFindingsOf(catalog)?.finishedAt,
  }));
  return { ...statusFrom(findings), ...((verified.store ?? verified.backup) && { verified }) };
}

export function statusFrom(found: readonly Finding[]): Status {
  const findings = found.toSorted((a, b) => LEVELS.indexOf(a.level) - LEVELS.indexOf(b.level));
  const worst = findings[0]?.level;
  return { status: worst === 'problem' ? 'failing' : worst === 'warning' ? 'attention' : 'ok', findings };
}

/** One finding for all of the names, which end its message. None if there are none. */
export function findingAbout(names: readonly string[], finding: Finding): Finding[] {
  return names.length === 0 ? [] : [{ ...finding, message: `${finding.message}: ${someOf(names)}.`, names }];
}

/** For a server that other machines can reach. */
export function openDisks({ catalog }: Store): Finding[] {
  const names = catalog.users().flatMap(({ name, access }) => (isOpenToAnyone(access) ? [name] : []));
  return findingAbout(names, {
    level: 'warning',
    topic: 'access',
    message: 'Anyone who can reach the server can read and write these disks',
    advice: 'Limit them with: glassdisk disk set NAME --allow RANGE',
  });
}

/** Lets a server answer its machines first, since a read may go through thousands of users. */
async function inItsTurn<Result>({ catalog }: Store, queries: () => Result): Promise<Result> {
  await setImmediate();
  return catalog.read(queries);
}

/** For a look that makes queries for each user. It gets the persistent ones, some in each read of the catalog. */
async function fromPersistentUsers<Row>(store: Store, look: (users: UserRecord[]) => Row[]): Promise<Row[]> {
  const { catalog } = store;
  const names = await inItsTurn(store, () => persistentUsersIn(catalog));
  const rows: Row[] = [];
  for (let from = 0; from < names.length; from += USERS_PER_READ) {
    const some = names.slice(from, from + USERS_PER_READ);
    const users = (): UserRecord[] => some.flatMap((name) => (catalog.has('user', name) ? [catalog.user(name)] : []));
    rows.push(...(await inItsTurn(store, () => look(users()))));
  }
  return rows;
}

/** It needs no catalog, which a full disk may have locked up. */
export async function spaceFindings(store: Store): Promise<Finding[]> {
  const measured = await store.space.measure();
  const isFull = !measured.hasRoomFor(BLOCK_BYTES);
  const message = isFull ? measured.fullError().message : measured.warning;
  const advice = 'Free some with glassdisk gc, or delete snapshots. See docs/lab/troubleshooting.md.';
  return message ? [{ level: isFull ? 'problem' : 'warning', topic: 'space', message, advice }] : [];
}

/** A volatile disk is left out, since its next boot mends both faults. */
async function disks(store: Store): Promise<Finding[]> {
  const { catalog } = store;
  const users = await fromPersistentUsers(store, (some) =>
    some.map((user) => ({ ...user, record: catalog.layer(user.layerId) })),
  );
  const damaged: string[] = [];
  const nearlyFull: string[] = [];
  const fullHomes: string[] = [];
  for (const { name, quotaBytes, record } of users) {
    const { storedBytes } = await measureRecord(store, record);
    // The layer may have been replaced since the catalog was read.
    if (storedBytes === null && (await catalog.read(() => catalog.hasLayer(record.id)))) damaged.push(name);
    if (storedBytes && quotaBytes !== null && storedBytes >= quotaBytes * NEARLY_FULL_SHARE) nearlyFull.push(name);
    const isFull = storedBytes && storedBytes >= record.sizeBytes * NEARLY_FULL_SHARE;
    if (isFull && (await catalog.read(() => personalDiskNamed(catalog, name)))?.role === 'home') fullHomes.push(name);
  }
  return [
    ...findingAbout(damaged, {
      level: 'problem',
      topic: 'damage',
      message: 'These disks cannot be opened',
      advice: 'To see why, run: glassdisk check',
    }),
    ...findingAbout(nearlyFull, {
      level: 'warning',
      topic: 'quota',
      message: 'These disks have used nearly all of their quota',
      advice: 'Delete files there and run fstrim, or run: glassdisk disk set NAME --quota SIZE',
    }),
    ...findingAbout(fullHomes, {
      level: 'warning',
      topic: 'home',
      message: 'These home disks are nearly full',
      advice: 'Have their owners delete files, or run: glassdisk person set NAME --home SIZE',
    }),
  ];
}

async function drafts(store: Store): Promise<Finding[]> {
  const { catalog } = store;
  const found = await catalog.read(() =>
    draftsIn(catalog).map((draft) => ({ ...draft, record: catalog.layerOf(draft.user) })),
  );
  const findings: Finding[] = [];
  for (const { kind, name, borrower, record } of found) {
    const written = (await stat(store.filesOf(record).pathOf('data')).catch(() => undefined))?.mtime;
    const isForgotten = written && Date.now() - written.getTime() > FORGOTTEN_DRAFT_SECONDS * 1000;
    const since = isForgotten ? `, which nobody has written to since ${shortTime(written.toISOString())}` : '';
    findings.push({
      level: isForgotten ? 'warning' : 'note',
      topic: 'draft',
      message: `The ${kind} ${name} has a draft${since}.${borrower ? ` The machine of ${borrower} boots it.` : ''}`,
      advice: `Finish it with glassdisk ${kind} publish ${name}, or drop it with glassdisk ${kind} discard ${name}`,
    });
  }
  return findings;
}

/** Where pupils are kept apart, one such disk is a way round it, above all a draft. */
function unguarded({ catalog }: Store): Finding[] {
  const users = catalog.users();
  if (!users.some(({ access }) => access.guarded)) return [];
  const names = users.flatMap(({ name, access }) => (access.guarded || access.identities.length > 0 ? [] : [name]));
  return findingAbout(names, {
    level: 'warning',
    topic: 'unguarded',
    message: 'These disks are not guarded, so any machine that their rules admit can open them',
    advice: 'Guard them with: glassdisk disk set NAME --guarded',
  });
}

function exams({ catalog }: Store): Finding[] {
  return examsIn(catalog).flatMap(({ name, startedAt, endedAt, collectedAt }): Finding[] => {
    const isOlder = (time: string, seconds: number): boolean => Date.now() - Date.parse(time) > seconds * 1000;
    const finding = (isForgotten: boolean, state: string, advice: string): Finding[] => [
      { level: isForgotten ? 'warning' : 'note', topic: 'exam', message: `The exam ${name} ${state}.`, advice },
    ];
    const end = `To end it and collect its work, run: glassdisk exam end ${name}`;
    if (!endedAt)
      return finding(isOlder(startedAt, FORGOTTEN_EXAM_SECONDS), `has been running since ${shortTime(startedAt)}`, end);
    if (!collectedAt)
      return finding(isOlder(endedAt, FORGOTTEN_EXAM_SECONDS), 'has ended, and not all of its work is collected', end);
    if (!isOlder(collectedAt, KEPT_EXAM_SECONDS)) return [];
    return finding(
      false,
      `was collected on ${shortTime(collectedAt)}`,
      `Free its disks with: glassdisk exam delete ${name}`,
    );
  });
}

/** What the server and the backup have found in the shares that they verify. */
function damage({ catalog }: Store): Finding[] {
  const inBackup = backupFindingsOf(catalog);
  return [
    ...findingAbout([...new Set(damagedLayersIn(catalog).map(labelOf))], {
      level: 'problem',
      topic: 'damage',
      message: 'The store has damaged blocks in',
      advice: 'To mend them from the backup, run: glassdisk repair',
    }),
    ...findingAbout(inBackup?.damaged ?? [], {
      level: 'warning',
      topic: 'damage',
      message: `The backup in ${inBackup?.folder} has damaged blocks, which the store could not mend, in`,
      advice: `Its disk may be failing. To see more, run: glassdisk --store ${inBackup?.folder} check`,
    }),
  ];
}

export function backupFindings({ catalog }: Store): Finding[] {
  const message = troubleWithBackup(catalog);
  const advice = 'Run glassdisk backup DIR every night. See docs/lab/backups.md.';
  return message ? [{ level: 'warning', topic: 'backup', message, advice }] : [];
}

/** On an edge there is nothing to be done about them. */
function groupsBehind({ catalog, versions }: Store): Finding[] {
  if (catalog.isEdge()) return [];
  return catalog.groups().flatMap(({ name, image, layerId }): Finding[] => {
    const current = versions.get({ kind: 'image', name: image });
    const on = versions.under(layerId).image;
    if (on?.number === current.number) return [];
    const remade = versions
      .of({ kind: 'group', name })
      .findLast((version) => versions.under(version.layerId).image?.number === current.number);
    const makeAgain = findGroupScript(catalog, name)
      ? `Make it again from its script: glassdisk group rebuild ${name}`
      : `Make it again: run glassdisk group draft ${name} --fresh, install its software, then publish and promote it.`;
    return [
      {
        level: 'warning',
        topic: 'group-behind',
        message: `The group ${name} is on version ${on?.number} of image ${image}, and the current one is ${current.number}.`,
        advice: remade
          ? `Its version ${remade.number} is on that one. Run: glassdisk group promote ${name} ${remade.number}`
          : makeAgain,
      },
    ];
  });
}

/** Only a note, since keeping their files may be the point. */
async function usersBehind(store: Store): Promise<Finding[]> {
  const behind = await fromPersistentUsers(store, (users) => {
    const versionsOf = userVersionsLookup(store);
    return users.filter((user) => versionsOf(user).nextVersion !== null);
  });
  return findingAbout(
    behind.map(({ name }) => name),
    {
      level: 'note',
      topic: 'user-behind',
      message: 'These persistent disks are not on the version that a reset would give them',
      advice: 'Save their files, and then run: glassdisk disk reset NAME',
    },
  );
}

function updates(store: Store): Finding[] {
  return store.catalog.images().flatMap(({ name }) => {
    const { nextAt, last, rollout } = overviewOf(store, name);
    const findings: Finding[] = [];
    // A version that was made since has taken its place. Without a schedule, no later update would clear it.
    const isPast = ({ startedAt }: LastUpdate): boolean =>
      store.versions.get({ kind: 'image', name }).createdAt > startedAt ||
      (nextAt === null && Date.now() - Date.parse(startedAt) > FAILED_UPDATE_SECONDS * 1000);
    if (last?.state === 'failed' && !isPast(last))
      findings.push({
        level: 'warning',
        topic: 'update',
        message: `The update of image ${name} on ${shortTime(last.startedAt)} failed. ${last.message}`,
        advice: `To read its log, run: glassdisk image updates ${name} --log`,
      });
    if (rollout)
      findings.push({
        level: rollout.booted.length === 0 && Date.parse(rollout.promoteAt) < Date.now() ? 'warning' : 'note',
        topic: 'rollout',
        message: rollout.message,
        advice: `To give it to everyone now, run: glassdisk image finish-update ${name}`,
      });
    return findings;
  });
}

/** Those of a rollout have a finding of their own. */
function trials({ catalog, versions }: Store): Finding[] {
  const rolledOut = catalog.images().flatMap(({ name }) => updatesOf(catalog, name).rollout?.versions ?? []);
  return versions.all().flatMap((version) => {
    const { kind, name, number } = version;
    if (rolledOut.some(({ layerId }) => layerId === version.layerId)) return [];
    return findingAbout(versions.triedBy(version), {
      level: 'note',
      topic: 'trial',
      message: `These disks are trying ${describeVersion(version)}`,
      advice: `To give it to everyone, run: glassdisk ${kind} promote ${name} ${number}`,
    });
  });
}

async function lostWrites(store: Store): Promise<Finding[]> {
  const names = await fromPersistentUsers(store, (users) =>
    users.flatMap(({ name }) => (lossOf(store.catalog, name) ? [name] : [])),
  );
  return findingAbout(names, {
    level: 'note',
    topic: 'lost-writes',
    message: 'The last boot of these disks was ended, because unflushed writes may be lost',
    advice: 'Restart their machines. See docs/lab/guarantees.md.',
  });
}

function aside({ catalog }: Store): Finding[] {
  const names = asideIn(catalog).flatMap(({ name, expiresAt }) => (expiresAt ? [] : [name]));
  return findingAbout([...new Set(names)], {
    level: 'warning',
    topic: 'aside',
    message: 'Former contents of these disks are set aside until you restore or delete them',
    advice: 'To see them, run: glassdisk aside list',
  });
}
