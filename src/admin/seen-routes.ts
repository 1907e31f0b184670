// Lets any change name what its caller has seen, in the field `seen` of its body, and be refused if that has changed.
import type { FastifyInstance, FastifyRequest } from 'fastify';
import { Forbidden } from '../operations/teachers.js';
import { checkSeen, expecting, marksOf, type Seen } from '../store/seen.js';
import type { Store } from '../store/store.js';
import { about, HARMLESS, objectWith, texts } from './schemas.js';
import { teacherOf } from './sign-in.js';

export interface Sight {
  readonly seen: Seen;
  /** Those of the `disks` that were asked about which have a machine on them that answers. */
  readonly running: readonly string[];
}

const SEEN = { type: 'object' };
const seenByRequests = new WeakMap<FastifyRequest, Seen>();

export const seenBy = (request: FastifyRequest): Seen | undefined => seenByRequests.get(request);

/** The store on which a route runs its operation. Without it, `seen` is checked only before the route begins. */
export const storeFor = (request: FastifyRequest, store: Store): Store => expecting(store, seenBy(request));

export function addSeen(api: FastifyInstance, store: Store): void {
  const { catalog } = store;
  // The field is taken out, so that neither a route's schema nor the log of changes has to know of it.
  api.addHook('preValidation', async (request) => {
    const body = request.body as { seen?: Seen } | undefined;
    if (body?.seen === undefined) return;
    if (!request.validateInput(body.seen, SEEN))
      throw Object.assign(new Error('body/seen must be an object of marks'), { statusCode: 400 });
    // Whether a mark holds would tell them what exists.
    if (teacherOf(request) && Object.keys(body.seen).length > 0) throw new Forbidden();
    seenByRequests.set(request, body.seen);
    delete body.seen;
  });
  api.addHook('preHandler', async (request) => {
    const seen = seenBy(request);
    if (seen) await catalog.read(() => checkSeen(store, seen));
  });
  api.post<{ Body: { things?: string[]; disks?: string[] } }>(
    '/api/things/status',
    {
      ...about('the marks of `things` in `seen`, and which `disks` are `running`', {
        body: objectWith({ things: texts, disks: texts }),
      }),
      config: HARMLESS,
    },
    async ({ body: { things = [], disks = [] } }): Promise<Sight> => {
      const connected = await store.server.connectedUsers();
      const seen = await catalog.read(() => marksOf(store, things));
      return { seen, running: disks.filter((name) => connected.has(name)) };
    },
  );
}
