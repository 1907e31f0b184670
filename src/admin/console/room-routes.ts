// The routes for the room as a whole: what is on, enrolling machines, and who changed what.
import { createHash } from 'node:crypto';
import type { FastifyInstance } from 'fastify';
import { changeNotes, planRows } from '../../netboot/machines/plan-review.js';
import { applyRegistration, planRegistration, type UserSettings } from '../../netboot/machines/registration.js';
import { pairWithNames, type WaitingMachine, type WaitingMachines } from '../../netboot/machines/waiting.js';
import type { DiskServer } from '../../server/disk-server.js';
import { type Change, describeActor, readLastChanges } from '../../store/change-log.js';
import { dryRunOutcome } from '../../store/operations/operation.js';
import { type Status, statusOf } from '../../store/status.js';
import type { Store } from '../../store/store.js';
import { flag, objectWith, text, texts } from '../schemas.js';
import { serverFindings } from '../server-findings.js';
import { paced } from './paced.js';
import { basesNow, machinesNow, type RoomBase, type RoomMachine, type RoomPlan, roomPlanOf } from './room.js';

export interface Room extends Status {
  readonly machines: readonly RoomMachine[];
  readonly bases: readonly RoomBase[];
  /** Every user whose disk has a machine on it that answers, drafts and people's disks too. */
  readonly inUse: readonly string[];
  /** The users whose disks are off line after a failed sync. */
  readonly offLine: readonly string[];
  readonly waiting: readonly Pick<WaitingMachine, 'number' | 'mac' | 'address'>[];
}

export interface ListedChange extends Change {
  /** `by`, in words. */
  readonly who: string;
}

interface Enrolment extends UserSettings {
  readonly users: string[];
  readonly numbers?: number[];
  readonly dryRun?: boolean;
}

const ENROLMENT = objectWith(
  {
    users: { ...texts, minItems: 1 },
    numbers: { type: 'array', items: { type: 'integer' } },
    ...{
      group: text,
      image: text,
      volatile: flag,
      room: text,
      addresses: texts,
      guarded: flag,
      signIn: flag,
      dryRun: flag,
    },
  },
  ['users'],
);
const LAST_CHANGES = objectWith({ last: { type: 'integer', minimum: 1, maximum: 1000, default: 50 } });

export function addRoomRoutes(app: FastifyInstance, store: Store, server: DiskServer, waiting: WaitingMachines): void {
  const { catalog } = store;
  const status = paced(async () => statusOf(store, await catalog.read(() => serverFindings(store, server, waiting))));
  let known: { revision: number; plan: RoomPlan } | undefined;

  app.get('/api/room', async (request, reply) => {
    const found = await status();
    const room = await catalog.read((): Room => {
      const revision = catalog.revision();
      if (known?.revision !== revision) known = { revision, plan: roomPlanOf(store) };
      const answering = server.exports.connected().filter(({ silent }) => !silent);
      const addresses = new Map(answering.map(({ user, address }) => [user, address]));
      return {
        ...found,
        machines: machinesNow(known.plan, addresses, waiting.asking),
        bases: basesNow(store, known.plan),
        inUse: [...addresses.keys()],
        offLine: server.exports.failedDisks(),
        waiting: waiting.list(catalog).map(({ number, mac, address }) => ({ number, mac, address })),
      };
    });
    const json = JSON.stringify(room);
    const tag = `"${createHash('sha256').update(json).digest('base64url')}"`;
    reply.header('etag', tag);
    return request.headers['if-none-match'] === tag
      ? reply.code(304).send()
      : reply.type('application/json').send(json);
  });

  app.post<{ Body: Enrolment }>('/api/machines/enrol', { schema: { body: ENROLMENT } }, async ({ body }) => {
    const { users, numbers, dryRun, ...settings } = body;
    const plan = await catalog.read(() =>
      planRegistration(store, pairWithNames(waiting.list(catalog), users, numbers), settings),
    );
    const notes = changeNotes(plan);
    if (dryRun)
      return dryRunOutcome([
        ...planRows(plan).map(([mac, user, change]) => `${mac} would boot ${user}: ${change}.`),
        ...notes,
      ]);
    return { report: [...(await applyRegistration(store, plan)).report, ...notes] };
  });

  app.get<{ Querystring: { last: number } }>(
    '/api/changes',
    { schema: { querystring: LAST_CHANGES } },
    async ({ query }) =>
      (await readLastChanges(store.folder, query.last)).map(
        (change): ListedChange => ({ ...change, who: describeActor(change.by) }),
      ),
  );
}
