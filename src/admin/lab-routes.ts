// The routes for users, images, groups and machines.

import type { FastifyInstance } from 'fastify';
import { knownPolicies } from '../cache/policy-selection/custom-policies.js';
import { removeCard } from '../netboot/machines/registration.js';
import type { WaitingMachines } from '../netboot/machines/waiting.js';
import type { DiskServer } from '../server/disk-server.js';
import { lastBackupOf } from '../store/catalog/backups.js';
import { machinesIn } from '../store/catalog/machines.js';
import { layerTree, listVersions } from '../store/layer-tree.js';
import { listGroups, listImages, listUsers } from '../store/listings.js';
import { compactUser } from '../store/operations/compact-user.js';
import { disconnectUser } from '../store/operations/disconnect-user.js';
import { permitDraft } from '../store/operations/guards/permit-draft.js';
import type { Outcome } from '../store/operations/operation.js';
import { resetUsers } from '../store/operations/reset-user.js';
import { promoteVersion, rollBackVersion, tryVersion } from '../store/operations/switch-version.js';
import { takeSnapshot } from '../store/operations/take-snapshot.js';
import type { Store } from '../store/store.js';
import { loggedAs } from './answer-report.js';
import { storeFor } from './seen-routes.js';

interface Body {
  force?: boolean;
  discards?: boolean;
  version?: number;
  users?: string[];
  to?: string;
  snapshot?: string;
  id?: string;
  layerId?: string;
}

const flag = { type: 'boolean' };
const BODY = {
  type: 'object',
  properties: {
    force: flag,
    discards: flag,
    to: { type: 'string' },
    snapshot: { type: 'string' },
    id: { type: 'string' },
    layerId: { type: 'string' },
    version: { type: 'integer' },
    users: { type: 'array', items: { type: 'string' } },
  },
};

export function addLabRoutes(app: FastifyInstance, store: Store, server: DiskServer, waiting: WaitingMachines): void {
  const { exports } = server;
  const { catalog } = store;
  const storedBytes = new Map<string, number | null>();
  const post = (path: string, act: (name: string, body: Body, store: Store) => Promise<object>): unknown =>
    app.post<{ Params: { name: string }; Body: Body }>(path, { schema: { body: BODY } }, (request) =>
      act(request.params.name, request.body, storeFor(request, store)),
    );
  /** For a route whose answer is an empty object. */
  const perform = (path: string, act: (name: string, body: Body, store: Store) => Promise<unknown>): unknown =>
    post(path, (...given) => act(...given).then((outcome) => loggedAs((outcome as Outcome | undefined)?.report, {})));

  app.get('/api/stats', async () => server.stats());
  app.get('/api/connections', () => catalog.read(() => exports.connections()));
  app.get('/api/tree', () => layerTree(store, storedBytes));
  app.get('/api/versions', () => listVersions(store, storedBytes));
  app.get('/api/images', () => listImages(store));
  app.get('/api/groups', () => listGroups(store));
  app.get('/api/users', () => listUsers(store));
  app.get('/api/machines', () => catalog.read(() => machinesIn(catalog)));
  app.get('/api/machines/waiting', () => catalog.read(() => waiting.list(catalog)));
  app.get('/api/edges', () => catalog.read(() => server.origin.status()));
  app.get('/api/backup', () => catalog.read(() => lastBackupOf(catalog) ?? {}));
  app.get('/api/policies', async () => knownPolicies());

  perform('/api/refresh', () => server.refresh());
  perform('/api/users/:name/refresh', (name) => server.refreshUser(name));
  perform('/api/users/:name/vacate', (name, { force, discards }) => server.vacate(name, { force, discards }));
  post('/api/users/:name/capture', async (name, { id = '', layerId = '' }) => ({
    captured: await server.capture(name, { id, layerId }),
  }));
  post('/api/captures/:name/release', async (id) => ({ held: await server.release(id) }));

  post('/api/users/:name/disconnect', async (name) =>
    loggedAs([`Disconnected ${name}.`], { connections: await disconnectUser(store, name) }),
  );
  perform('/api/users/:name/compact', (name) => compactUser(store, name));
  perform('/api/users/:name/reset', (name, { force }, store) => resetUsers(store, [name], { force }));
  post('/api/users/:name/snapshot', async (name, body) => {
    const { snapshot, report } = await takeSnapshot(store, name, { snapshot: body.snapshot });
    return loggedAs(report, { snapshot });
  });
  post('/api/users/:name/move', async (name, { to = '' }) => {
    await server.origin.moves.move(name, to);
    return loggedAs([`The user ${name} lives on ${to}.`], {});
  });
  post('/api/machines/:name/remove', (mac, _body, store) => removeCard(store, mac));
  for (const kind of ['image', 'group'] as const) {
    const path = `/api/${kind}s/:name`;
    post(`${path}/promote`, (name, { version }, store) => promoteVersion(store, { kind, name }, version));
    post(`${path}/rollback`, (name, _body, store) => rollBackVersion(store, { kind, name }));
    post(`${path}/try`, (name, { version, users = [] }, store) => tryVersion(store, { kind, name }, version, users));
    post(`${path}/permit`, (name, _body, store) => permitDraft(store, { kind, name }));
    post(`${path}/warm`, (name, { version }) => server.warmUp.warm({ kind, name }, version));
  }
}
