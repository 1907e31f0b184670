// The route for the room as a whole.
import type { FastifyInstance } from 'fastify';
import { sha256Of } from '../../base/sha256.js';
import type { WaitingMachine, WaitingMachines } from '../../netboot/machines/waiting.js';
import type { DiskServer } from '../../server/disk-server.js';
import type { Status } from '../../server/status.js';
import type { Store } from '../../store/store.js';
import { about } from '../schemas.js';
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

export function addRoomRoutes(
  app: FastifyInstance,
  store: Store,
  server: DiskServer,
  waiting: WaitingMachines,
  status: () => Promise<Status>,
): void {
  const { catalog } = store;
  let known: { revision: number; plan: RoomPlan } | undefined;

  const summary =
    "what the console's first page shows: `machines`, `bases`, `inUse`, `offLine`, `waiting`, `status` and `findings`; it has an ETag";
  app.get('/api/room', about(summary), async (request, reply) => {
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
    const tag = `"${sha256Of(json)}"`;
    reply.header('etag', tag);
    return request.headers['if-none-match'] === tag
      ? reply.code(304).send()
      : reply.type('application/json').send(json);
  });
}
