// The routes by which edges follow this server. An edge's token opens these and no others.
import { createReadStream } from 'node:fs';
import { Readable } from 'node:stream';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import { MAX_BATCH_RUNS } from '../cluster/edges/log-batch.js';
import { type LogReport, MAX_CHUNKS_PER_REQUEST, NUMBERS_PER_MEMBER, type Report } from '../cluster/edges/protocol.js';
import type { DiskServer } from '../server/disk-server.js';
import type { EdgeRecord } from '../store/catalog/cluster/edge-registry.js';
import type { Store } from '../store/store.js';
import { liftDeadline } from './http.js';

const BINARY = 'application/octet-stream';
/** A valid token is not checked again for this long, which keeps the catalog off the path of a read. */
const TRUST_MS = 1000;
/** A report lists all of an edge's users and layers, so it may exceed the default limit on a body. */
const MAX_REPORT_BYTES = 2 ** 24;

const text = { type: 'string', maxLength: 1000 };
const texts = { type: 'array', items: text };
const object = (properties: object): object => ({ type: 'object', properties, required: Object.keys(properties) });
const REPORT = object({ store: text, stamp: text, layers: texts, used: texts, users: texts, moving: texts });
const INDICES = object({ at: { type: 'string', pattern: `^\\d{1,11}(,\\d{1,11}){0,${MAX_CHUNKS_PER_REQUEST - 1}}$` } });
const whole = (minimum: number, maximum: number): object => ({ type: 'integer', minimum, maximum });
const [id, list] = [whole(NUMBERS_PER_MEMBER, 2 ** 52), { type: 'array', maxItems: MAX_BATCH_RUNS }];
/** No read has more blocks than this. */
const MAX_RUN_BLOCKS = 2 ** 16;
const RUN = {
  type: 'array',
  items: [{ type: 'number' }, { type: 'string', maxLength: 64 }, whole(0, 2 ** 36), whole(1, MAX_RUN_BLOCKS)],
  minItems: 4,
  maxItems: 4,
};
const STRETCHES = { ...list, items: object({ client: id, session: id, runs: { ...list, items: RUN } }) };
const LOG = {
  ...object({ member: whole(1, 2 ** 24), stretches: STRETCHES, place: text }),
  required: ['member', 'stretches'],
};

type ById = { Params: { id: string } };

export function addEdgeRoutes(app: FastifyInstance, { catalog }: Store, server: DiskServer): void {
  const { origin } = server;
  const trusted = new Map<string, { edge: EdgeRecord; untilMs: number }>();
  const edgeOf = ({ headers }: FastifyRequest): string =>
    (trusted.get(headers.authorization ?? '') as { edge: EdgeRecord }).edge.name;

  app.addHook('onRequest', async ({ headers: { authorization = '' } }, reply) => {
    if (performance.now() < (trusted.get(authorization)?.untilMs ?? 0)) return undefined;
    const edge = await catalog.read(() => origin.registry.withToken(authorization.replace(/^Bearer /, '')));
    if (!edge)
      return reply
        .code(401)
        .send({ error: "That is no edge's token. Make one on the origin with: glassdisk edge add NAME" });
    trusted.set(authorization, { edge, untilMs: performance.now() + TRUST_MS });
    return undefined;
  });
  app.addContentTypeParser(BINARY, (_request, payload, done) => done(null, payload));

  app.post<{ Body: Report }>(
    '/exchange',
    { schema: { body: REPORT }, bodyLimit: MAX_REPORT_BYTES },
    async (request, reply) => {
      const hungUp = new AbortController();
      reply.raw.on('close', () => hungUp.abort());
      const publication = await origin.exchange(edgeOf(request), request.body, request.ip, hungUp.signal);
      return reply.type('application/json').send(JSON.stringify(publication));
    },
  );
  app.get<ById & { Querystring: { at: string } }>(
    '/layers/:id/chunks',
    { schema: { querystring: INDICES } },
    (request) => origin.chunks(edgeOf(request), request.params.id, request.query.at.split(',').map(Number)),
  );
  app.get<ById>('/layers/:id/map', async ({ params }, reply) =>
    reply.type(BINARY).send(createReadStream(await origin.mapPath(params.id))),
  );
  app.get('/model', () => server.model());
  app.post<{ Body: LogReport }>('/log', { schema: { body: LOG }, bodyLimit: MAX_REPORT_BYTES }, async ({ body }) =>
    server.exchangeLog(body),
  );
  app.post<{ Body: { user: string } }>('/claims', { schema: { body: object({ user: text }) } }, async (request) => {
    await catalog.write(() => origin.registry.claim(edgeOf(request), request.body.user));
    return {};
  });

  app.get<ById>('/moves/:id', async (request, reply) =>
    reply.type(BINARY).send(Readable.from(await origin.moves.send(edgeOf(request), request.params.id))),
  );
  app.post<ById & { Body: Readable }>('/moves/:id', async (request) => {
    liftDeadline(request.raw);
    await origin.moves.receive(edgeOf(request), request.params.id, request.body);
    return {};
  });
  app.post<ById>('/moves/:id/confirm', async (request) => {
    await origin.moves.confirm(edgeOf(request), request.params.id);
    return {};
  });
  app.post<ById & { Body: { error: string } }>(
    '/moves/:id/fail',
    { schema: { body: object({ error: text }) } },
    async (request) => {
      await origin.moves.fail(edgeOf(request), request.params.id, request.body.error);
      return {};
    },
  );
}
