// The routes for what only a running server knows, and those by which a command tells it of a change.
import type { FastifyInstance } from 'fastify';
import { knownPolicies } from '../../cache/policy-selection/custom-policies.js';
import type { DiskServer } from '../../server/disk-server.js';
import { lastBackupOf } from '../../store/catalog/backups.js';
import { layerTree, listVersions } from '../../store/layer-tree.js';
import type { Store } from '../../store/store.js';
import { about, HARMLESS, text } from '../schemas.js';

interface Body {
  force?: boolean;
  discards?: boolean;
  id?: string;
  layerId?: string;
}

const flag = { type: 'boolean' };

export function addServerRoutes(app: FastifyInstance, store: Store, server: DiskServer): void {
  const { catalog } = store;
  const storedBytes = new Map<string, number | null>();
  app.get('/api/stats', about('what `stats --json` prints'), async () => server.stats());
  app.get(
    '/api/connections',
    about('each open disk: `user`, `address`, `connections`, `connectedSeconds`, `silent`, and its versions'),
    () => catalog.read(() => server.exports.connections()),
  );
  app.get('/api/tree', about('all `versions`, and in `users` the disks on them'), () => layerTree(store, storedBytes));
  app.get('/api/versions', about('the versions of all images and groups'), () => listVersions(store, storedBytes));
  app.get('/api/backup', about("the last backup's `folder`, `startedAt` and `ageSeconds`, if there is one"), () =>
    catalog.read(() => lastBackupOf(catalog) ?? {}),
  );
  app.get('/api/policies', about('what `policy list --json` prints'), async () => knownPolicies());

  const post = (
    path: string,
    summary: string,
    properties: object,
    act: (name: string, body: Body) => Promise<unknown>,
    config = {},
  ): unknown =>
    app.post<{ Params: { name: string }; Body: Body }>(
      path,
      { schema: { summary, tags: ['For commands'], body: { type: 'object', properties } }, config },
      async ({ params, body }) => (await act(params.name, body)) ?? {},
    );
  post('/api/refresh', 'notice new and deleted versions', {}, () => server.refresh(), HARMLESS);
  post('/api/users/:name/refresh', "apply the disk's new quota", {}, (name) => server.refreshUser(name), HARMLESS);
  post(
    '/api/users/:name/vacate',
    'save and close the disk',
    { force: flag, discards: flag },
    (name, { force, discards }) => server.vacate(name, { force, discards }),
  );
  post(
    '/api/users/:name/capture',
    'keep the disk readable as it is now; `captured` is false if no machine is on it',
    { id: text, layerId: text },
    async (name, { id = '', layerId = '' }) => ({ captured: await server.capture(name, { id, layerId }) }),
  );
  post(
    '/api/captures/:name/release',
    'end the capture with that id; `held` says whether it lasted',
    {},
    async (id) => ({
      held: await server.release(id),
    }),
  );
}
