// The part of `glassdisk status` that only a running server knows.

import { shortTime } from '../base/times.js';
import type { WaitingMachines } from '../netboot/machines/waiting.js';
import type { KeptPasswords, PasswordFile } from '../people/class-lists/kept-passwords.js';
import type { DiskServer } from '../server/disk-server.js';
import { type Finding, findingAbout, openDisks, type Status, statusFrom, statusOf } from '../server/status.js';
import type { Store } from '../store/store.js';
import type { paced } from './console/paced.js';
import { bootedVersions, kernelFinder } from './kernel-findings.js';

interface Parts {
  readonly waiting: WaitingMachines;
  readonly passwords: KeptPasswords;
  readonly hasBootListener: boolean;
}

/**
 * Returns the function that finds the whole status. `pace` wraps the parts whose cost grows with the store. The others
 * keep their own results, and one slow look there must not leave everything out of date.
 */
export function statusFinder(
  store: Store,
  server: DiskServer,
  parts: Parts,
  pace: typeof paced = (work) => work,
): () => Promise<Status> {
  const { catalog } = store;
  const ofStore = pace(async () =>
    statusOf(store, await catalog.read(() => serverFindings(store, server, parts.waiting))),
  );
  const booted = pace(async () => (parts.hasBootListener ? catalog.read(() => bootedVersions(store)) : []));
  const kernelFindings = kernelFinder(store, server.exports.withStack);
  return async () => {
    const found = await ofStore();
    const others = [
      ...(await kernelFindings(await booted())),
      ...(await parts.passwords.list()).flatMap(passwordFinding),
    ];
    return { ...found, ...statusFrom([...found.findings, ...others]) };
  };
}

function passwordFinding({ state, names, createdAt, expiresAt }: PasswordFile): Finding[] {
  if (state === 'importing') return [];
  const from = `the import of ${shortTime(createdAt)}`;
  const [message, advice] =
    state === 'ready'
      ? [
          `The new passwords from ${from} are still on the server`,
          'Save them under People in the console, and delete them there.',
        ]
      : [
          `The passwords from ${from} do not work, since it was cut off or they were replaced`,
          'If it was cut off, import the list again.',
        ];
  const expiry = `The server deletes them on ${shortTime(expiresAt)}.`;
  return findingAbout(names, { level: 'warning', topic: 'passwords', message, advice: `${advice} ${expiry}` });
}

function serverFindings(store: Store, server: DiskServer, waiting: WaitingMachines): Finding[] {
  const absentEdges = server.origin.status().flatMap(({ name, connected }) => (connected ? [] : [name]));
  const cards = waiting.list(store.catalog).map(({ mac }) => mac);
  const advice = "See the server's log.";
  return [
    ...server.problems().map((message): Finding => ({ level: 'problem', topic: 'server', message, advice })),
    ...findingAbout(absentEdges, {
      level: 'warning',
      topic: 'edge',
      message: 'These edges are not connected',
      advice: 'Start them, or remove one that is gone for good with: glassdisk edge remove NAME',
    }),
    ...findingAbout(cards, {
      level: 'note',
      topic: 'waiting',
      message: 'These machines have tried to boot, and are not registered',
      advice: 'To see them, run: glassdisk machine waiting',
    }),
    ...(server.exposed ? openDisks(store) : []),
  ];
}
