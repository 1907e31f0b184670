// The routes that do a chore for one user or many.

import type { FastifyInstance } from 'fastify';
import { wakeMachines } from '../netboot/machines/wake.js';
import { hasConditions, type Selection, selectUsers } from '../store/catalog/selection.js';
import { changeUsers, type UserChanges } from '../store/operations/change-user.js';
import { deleteSnapshots, deleteUsers } from '../store/operations/delete-user.js';
import type { Outcome } from '../store/operations/operation.js';
import { renameUser } from '../store/operations/rename-user.js';
import { resetUsers } from '../store/operations/reset-user.js';
import { resizeUser } from '../store/operations/resize-user.js';
import { takeSnapshots } from '../store/operations/take-snapshot.js';
import type { Store } from '../store/store.js';
import type { OnProgress } from '../vdisk/extent-stream.js';
import { progressOf } from './console/jobs.js';
import { flag, objectWith, text, texts } from './schemas.js';
import { storeFor } from './seen-routes.js';

interface Body extends Selection {
  readonly dryRun?: boolean;
  readonly force?: boolean;
  readonly snapshot?: string;
  readonly skipVolatile?: boolean;
  readonly changes: UserChanges;
  readonly to: string;
  readonly sizeBytes: number;
}

const SELECTION = { users: texts, inRoom: text, inGroup: text, inClass: text, all: flag, homes: flag, dryRun: flag };
const CHANGES = objectWith({
  group: text,
  image: text,
  volatile: flag,
  room: { type: ['string', 'null'] },
  quotaBytes: { type: ['integer', 'null'], minimum: 0, maximum: Number.MAX_SAFE_INTEGER },
  addresses: texts,
  identities: texts,
  guarded: flag,
  signIn: flag,
});

export function addChoreRoutes(app: FastifyInstance, store: Store): void {
  const { catalog } = store;
  const forOne = (
    chore: string,
    body: object,
    act: (store: Store, name: string, body: Body, onProgress?: OnProgress) => Promise<Outcome>,
  ): unknown =>
    app.post<{ Params: { name: string }; Body: Body }>(`/api/users/:name/${chore}`, { schema: { body } }, (request) =>
      act(storeFor(request, store), request.params.name, request.body, progressOf(request)),
    );
  const forMany = (
    chore: string,
    body: object,
    act: (store: Store, names: string[], body: Body, onProgress?: OnProgress) => Promise<Outcome>,
  ): unknown =>
    app.post<{ Body: Body }>(`/api/chores/${chore}`, { schema: { body } }, async (request) => {
      const isOnSnapshots = chore === 'snapshot' || request.body.snapshot !== undefined;
      const purpose = chore === 'wake' ? 'machines' : isOnSnapshots ? 'snapshots' : 'changes';
      const users = await catalog.read(() => selectUsers(catalog, request.body, purpose));
      // Snapshots lose nothing, and are committed one by one. To check every disk for each would take too long.
      const checked = chore === 'snapshot' ? store : storeFor(request, store);
      return { users, ...(await act(checked, users, request.body, progressOf(request))) };
    });

  forOne('rename', objectWith({ to: text, force: flag }, ['to']), (store, name, { to, force }) =>
    renameUser(store, name, to, { force }),
  );
  forOne(
    'resize',
    objectWith({ sizeBytes: { type: 'integer' }, force: flag }, ['sizeBytes']),
    (store, name, body, onProgress) => resizeUser(store, name, body.sizeBytes, { force: body.force, onProgress }),
  );
  forMany('reset', objectWith({ ...SELECTION, force: flag }), (store, names, { force, dryRun }) =>
    resetUsers(store, names, { force, dryRun }),
  );
  forMany('set', objectWith({ ...SELECTION, changes: CHANGES, force: flag }, ['changes']), (store, names, body) =>
    changeUsers(store, names, body.changes, { force: body.force, dryRun: body.dryRun }),
  );
  forMany(
    'snapshot',
    objectWith({ ...SELECTION, snapshot: text, skipVolatile: flag }),
    (store, names, body, onProgress) =>
      takeSnapshots(store, names, {
        snapshot: body.snapshot,
        dryRun: body.dryRun,
        skipsVolatile: body.skipVolatile ?? hasConditions(body),
        onProgress,
      }),
  );
  forMany('wake', objectWith({ ...SELECTION, to: text }), (store, names, { to, dryRun }) =>
    wakeMachines(store, names, { to, dryRun }),
  );
  forMany(
    'delete',
    objectWith({ ...SELECTION, snapshot: text, force: flag }),
    (store, names, { snapshot, force, dryRun }) =>
      snapshot === undefined
        ? deleteUsers(store, names, { force, dryRun })
        : deleteSnapshots(store, names, snapshot, { dryRun }),
  );
}
