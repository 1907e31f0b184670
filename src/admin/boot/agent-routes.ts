// The routes by which the agent in a running machine learns its place, gets its orders, and says what came of them.
import { PassThrough } from 'node:stream';
import type { FastifyInstance } from 'fastify';
import { placeOf } from '../../server/agents/place.js';
import { proveBoot } from '../../server/agents/proof.js';
import { type BootContext, claimOf } from './boot-context.js';

/** assets/session/agent.pl cuts an order's output to fit. */
const MAX_OUTPUT_BYTES = 65_536;

export function addAgentRoutes(app: FastifyInstance, context: BootContext): void {
  const { agents } = context.server;
  const { catalog } = context.store;
  app.post('/agent/place', (request) => catalog.read(() => placeOf(catalog, proveBoot(catalog, claimOf(request)))));
  app.post('/agent/orders', async (request, reply) => {
    const boot = await context.prove(request);
    const { socket } = request.raw;
    if (socket.destroyed) return reply.send();
    const lines = new PassThrough();
    // A machine has two of these at most, and they must not use up the connections that others need to boot.
    app.server.maxConnections++;
    lines.once('close', () => app.server.maxConnections--);
    socket.once('close', () => lines.destroy());
    agents.add(boot, claimOf(request), lines);
    return reply.type('text/plain').send(lines);
  });
  app.post<{ Params: { id: string; outcome: string } }>(
    '/agent/orders/:id/:outcome',
    { bodyLimit: MAX_OUTPUT_BYTES },
    async ({ params: { id, outcome }, body }) => {
      agents.report(id, {
        outcome: outcome === 'done' ? outcome : 'failed',
        output: typeof body === 'string' ? body : '',
      });
      return '';
    },
  );
}
