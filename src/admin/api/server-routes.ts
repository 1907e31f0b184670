// The routes for what only a running server knows, and those by which a command tells it of a change.
import type { FastifyInstance } from 'fastify';
import { knownPolicies } from '../../cache/policy-selection/custom-policies.js';
import type { DiskServer } from '../../server/disk-server.js';
import { lastBackupOf } from '../../store/catalog/backups.js';
import { layerTree, listVersions } from '../../store/layer-tree.js';
import type { Order, Recipients } from '../../store/running-server.js';
import type { Store } from '../../store/store.js';
import { about, HARMLESS, text } from '../schemas.js';

type Told = {
  Params: { name: string };
  Body: { force?: boolean; discards?: boolean; id?: string; layerId?: string; users?: string[] };
};

const flag = { type: 'boolean' };

export function addServerRoutes(app: FastifyInstance, store: Store, server: DiskServer): void {
  const { catalog } = store;
  const storedBytes = new Map<string, number | null>();
  app.get('/api/stats', about('what `stats --json` prints'), async () => server.stats());
  app.get('/api/tree', about('all `versions`, and in `users` the disks on them'), () => layerTree(store, storedBytes));
  app.get('/api/versions', about('the versions of all images and groups'), () => listVersions(store, storedBytes));
  app.get('/api/backup', about("the last backup's `folder`, `startedAt` and `ageSeconds`, if there is one"), () =>
    catalog.read(() => lastBackupOf(catalog) ?? {}),
  );
  app.get('/api/policies', about('what `policy list --json` prints'), async () => knownPolicies());

  const told = (summary: string, properties = {}, config = {}): object => ({
    ...about(summary, { tags: ['For commands'], body: { type: 'object', properties } }),
    config,
  });
  const empty = (): object => ({});
  app.post('/api/refresh', told('notice new and deleted versions', {}, HARMLESS), () => server.refresh().then(empty));
  app.post<Told>('/api/users/:name/refresh', told("apply the disk's new quota", {}, HARMLESS), ({ params }) =>
    server.refreshUser(params.name).then(empty),
  );
  const vacating = told('save and close the disk', { force: flag, discards: flag });
  app.post<Told>('/api/users/:name/vacate', vacating, ({ params, body: { force, discards } }) =>
    server.vacate(params.name, { force, discards }).then(empty),
  );
  const capturing = told('keep the disk readable as it is now, if a machine is on it', { id: text, layerId: text });
  app.post<Told>('/api/users/:name/capture', capturing, async ({ params, body: { id = '', layerId = '' } }) => ({
    captured: await server.capture(params.name, { id, layerId }),
  }));
  const sealing = told(
    'seal the disks, and keep them readable as they are now; `failures` says why not, by name',
    {
      id: text,
      users: { type: 'array', items: text },
    },
    HARMLESS,
  );
  app.post<Told>('/api/seal', sealing, async ({ body: { id = '', users = [] } }) => ({
    failures: await server.seal(users, id),
  }));
  const texts = { type: 'array', items: text };
  const ordering = told(
    'send an order to running machines; each name has its `outcome` and `output`',
    {
      machines: texts,
      people: texts,
      verb: text,
      args: texts,
      waitMs: { type: 'integer', minimum: 0, maximum: 600_000 },
    },
    HARMLESS,
  );
  app.post<{ Body: Recipients & Order }>('/api/orders', ordering, ({ body }) => server.order(body, body));
  const releasing = told('end the capture or the sealing with that id; `held` says whether it lasted');
  app.post<Told>('/api/captures/:name/release', releasing, async ({ params }) => ({
    held: await server.release(params.name),
  }));
}
