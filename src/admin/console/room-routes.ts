// The routes for the room as a whole: what is on, and enrolling machines.
import { createHash } from 'node:crypto';
import type { FastifyInstance } from 'fastify';
import { GlassdiskError } from '../../base/errors.js';
import {
  changeNotes,
  checkOneCardEach,
  planRows,
  roomNotes,
  sharingNotes,
} from '../../netboot/machines/plan-review.js';
import { applyRegistration, planRegistration, type UserSettings } from '../../netboot/machines/registration.js';
import { pairWithNames, type WaitingMachine, type WaitingMachines } from '../../netboot/machines/waiting.js';
import type { DiskServer } from '../../server/disk-server.js';
import type { Status } from '../../server/status.js';
import { parseMac } from '../../store/catalog/machines.js';
import { dryRunOutcome } from '../../store/operations/operation.js';
import type { Store } from '../../store/store.js';
import { flag, objectWith, text, texts } from '../schemas.js';
import { storeFor } from '../seen-routes.js';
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

interface Enrolment extends UserSettings {
  readonly users: string[];
  readonly numbers?: number[];
  /** Unlike its number, a machine's card is the same after the server has restarted. */
  readonly macs?: string[];
  readonly secondCard?: boolean;
  readonly dryRun?: boolean;
}

const ENROLMENT = objectWith(
  {
    users: { ...texts, minItems: 1 },
    numbers: { type: 'array', items: { type: 'integer' } },
    macs: texts,
    secondCard: flag,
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

export function addRoomRoutes(
  app: FastifyInstance,
  store: Store,
  server: DiskServer,
  waiting: WaitingMachines,
  status: () => Promise<Status>,
): void {
  const { catalog } = store;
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

  app.post<{ Body: Enrolment }>('/api/machines/enrol', { schema: { body: ENROLMENT } }, async (request) => {
    const { users, numbers, macs, secondCard, dryRun, ...settings } = request.body;
    if (numbers && macs) throw new GlassdiskError('Give numbers or macs, not both.');
    const plan = await catalog.read(() =>
      planRegistration(store, pairWithNames(waiting.list(catalog), users, macs?.map(parseMac) ?? numbers), settings),
    );
    if (!secondCard) checkOneCardEach(plan, 'allow a second card');
    const [notes, warnings] = [changeNotes(plan), [...sharingNotes(plan), ...roomNotes(plan)]];
    const lines = planRows(plan).map(([mac, user, change]) => `${mac} would boot ${user}: ${change}.`);
    if (dryRun) return dryRunOutcome([...lines, ...notes], warnings);
    const { report } = await applyRegistration(storeFor(request, store), plan);
    return { report: [...report, ...notes, ...warnings] };
  });
}
