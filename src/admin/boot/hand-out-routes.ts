// The routes by which assets/session/deliver.pl fetches what has been handed out to the person at its machine.
import { PassThrough } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import { GlassdiskError } from '../../base/errors.js';
import { printable } from '../../base/names.js';
import { bytesOf } from '../../netboot/boot-files.js';
import type { ProvenBoot } from '../../server/agents/proof.js';
import { type Delivery, deliveriesTo, recordDelivery } from '../../store/catalog/deliveries.js';
import { homeDiskOf } from '../../store/catalog/people.js';
import { changeAndCollect } from '../../store/garbage.js';
import type { BootContext } from './boot-context.js';

const MAX_FAILURE_BYTES = 200;

type Request = FastifyRequest<{ Params: { id: string; outcome: string } }>;

export function addHandOutRoutes(app: FastifyInstance, context: BootContext): void {
  const { store } = context;
  const { catalog } = store;
  /** What is for their home does not reach them in an exam. */
  const waitingFor = async ({ person, home }: ProvenBoot): Promise<Delivery[]> => {
    if (person === undefined) return [];
    const all = await catalog.read(() =>
      deliveriesTo(catalog, { person, disk: home === homeDiskOf(catalog, person) ? undefined : home }),
    );
    return all.filter(({ deliveredAt }) => deliveredAt === null);
  };
  const named = async (request: Request): Promise<Delivery> => {
    const found = (await waitingFor(await context.prove(request))).find(({ id }) => id === request.params.id);
    if (!found) throw new GlassdiskError('No such hand-out is waiting for you.');
    return found;
  };

  context.server.agents.onConnect(async (boot) => {
    if ((await waitingFor(boot)).length > 0)
      await store.server.order({ machines: [boot.machine] }, { verb: 'deliver' });
  });
  app.post('/hand-outs', async (request) =>
    (await waitingFor(await context.prove(request)))
      .map(({ id, sizeBytes, folder }) => `${id} ${sizeBytes} ${encodeURIComponent(folder)}\n`)
      .join(''),
  );
  app.post('/hand-outs/:id', async (request: Request, reply) => {
    const { id, sizeBytes } = await named(request);
    const archive = { sizeBytes, ranges: [{ source: 0, length: sizeBytes }] };
    const body = new PassThrough();
    // Read past the cache, from which it would push the system's blocks.
    store.withStack(id, (layers) => pipeline(bytesOf(archive, layers), body)).catch((error) => body.destroy(error));
    return reply.send(body);
  });
  app.post('/hand-outs/:id/:outcome', { bodyLimit: MAX_FAILURE_BYTES }, async (request: Request) => {
    const delivery = await named(request);
    const failure = request.params.outcome === 'done' ? null : printable(`${request.body || 'It has failed.'}`);
    const now = new Date().toISOString();
    if (failure !== null && failure === delivery.failure) return '';
    const wasLast = await catalog.write(() => recordDelivery(catalog, delivery, failure, now));
    if (wasLast) await changeAndCollect(store, () => {});
    return '';
  });
}
