// The routes that look into one user's disk, and bring back what it had: files, snapshots, set-aside disks and backups.
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import { GlassdiskError } from '../../base/errors.js';
import { withScratchFolder } from '../../base/scratch-folder.js';
import type { FilesOnDisk } from '../../netboot/files/user-files.js';
import { lastBackupOf } from '../../store/catalog/backups.js';
import { machinesIn } from '../../store/catalog/machines.js';
import { type Owner, ownerOf } from '../../store/catalog/owners.js';
import { type AsideDisk, asideIn, asideOf, describeAside } from '../../store/catalog/set-aside.js';
import { snapshotsIn } from '../../store/catalog/snapshots.js';
import { describeUser, type ListedUser } from '../../store/listings.js';
import { deleteAside } from '../../store/operations/delete-aside.js';
import { restoreAside } from '../../store/operations/restore-aside.js';
import { restoreSnapshot } from '../../store/operations/restore-snapshot.js';
import type { Store } from '../../store/store.js';
import { loggedAs } from '../answer-report.js';
import { flag, objectWith, text } from '../schemas.js';
import { seenBy, storeFor } from '../seen-routes.js';
import { DiskThreads } from './disk-threads.js';
import { unlessDryRun } from './dry-run.js';
import { progressOf } from './jobs.js';

export type ListedAside = Pick<AsideDisk, 'id' | 'name' | 'snapshot' | 'reason' | 'createdAt' | 'expiresAt'>;

export interface DiskDetails extends ListedUser {
  /** It changes whenever the disk is replaced, as by a reset or a restore. */
  readonly layerId: string;
  readonly macs: readonly string[];
  /** Set if it is a person's disk. */
  readonly owner?: Owner;
  /** Oldest first. */
  readonly snapshots: readonly { name: string; createdAt: string }[];
  readonly aside: readonly ListedAside[];
}

interface Fields {
  readonly path?: string;
  readonly snapshot?: string;
  readonly volume?: string;
  readonly fromBackup?: boolean;
  readonly to?: string;
  readonly force?: boolean;
  readonly dryRun?: boolean;
}

type Request = FastifyRequest<{ Params: { name: string; id: number }; Querystring: Fields; Body: Fields }>;

const SOURCE = { path: text, snapshot: text, volume: text, fromBackup: { type: 'boolean' } };
const ERASING = { force: flag, dryRun: flag };
const ASIDE_ID = objectWith({ id: { type: 'integer' } });

export function addDiskRoutes(app: FastifyInstance, store: Store): void {
  const { catalog } = store;
  const threads = new DiskThreads(store.folder);
  app.addHook('onClose', () => threads.stop());
  /** Only the store says where its backup is. No caller can name a path on the host. */
  const backupFolder = async (): Promise<string> => {
    const last = await catalog.read(() => lastBackupOf(catalog));
    if (last) return last.folder;
    throw new GlassdiskError('The store has never been backed up.');
  };
  const sourceOf = async (
    user: string,
    { path = '/', snapshot, volume, fromBackup }: Fields,
  ): Promise<FilesOnDisk> => ({
    ...{ user, path, snapshot, volume },
    backup: fromBackup ? await backupFolder() : undefined,
  });

  app.get(
    '/api/users/:name',
    async ({ params: { name } }: Request): Promise<DiskDetails> => ({
      ...(await describeUser(store, name)),
      ...(await catalog.read(() => ({
        layerId: catalog.user(name).layerId,
        owner: ownerOf(catalog, name),
        macs: machinesIn(catalog).flatMap(({ mac, user }) => (user === name ? [mac] : [])),
        snapshots: snapshotsIn(catalog, name).map(({ name, createdAt }) => ({ name, createdAt })),
        aside: asideIn(catalog).flatMap((disk) => (disk.diskId === catalog.diskId(name) ? [listed(disk)] : [])),
      }))),
    }),
  );
  app.get('/api/users/:name/files', { schema: { querystring: objectWith(SOURCE) } }, async (request: Request) =>
    threads.run('list', await sourceOf(request.params.name, request.query)),
  );
  // The file is copied first, so that a slow reader keeps no capture open, and a failure comes before the first byte.
  app.post(
    '/api/users/:name/fetch',
    { schema: { body: objectWith(SOURCE, ['path']) }, config: { isNeverJob: true } },
    async ({ params, body }: Request, reply) => {
      const source = await sourceOf(params.name, body);
      const { notes, file } = await withScratchFolder(store.folder, async (folder) => {
        const target = join(folder, 'file');
        return { ...(await threads.run('fetch', { ...source, target })), file: await open(target) };
      });
      return reply
        .type('application/octet-stream')
        .header('content-disposition', 'attachment')
        .header('content-length', (await file.stat()).size)
        .header('glassdisk-notes', encodeURIComponent(JSON.stringify(notes)))
        .send(loggedAs([`Fetched ${body.path} from ${params.name}.`], file.createReadStream()));
    },
  );

  const restoring = { type: 'object', properties: { ...ERASING, force: { type: 'boolean' }, snapshot: text } };
  app.post('/api/users/:name/restore', { schema: { body: restoring } }, (request: Request) => {
    const { snapshot, force, dryRun } = request.body;
    const options = { snapshot, force, onProgress: progressOf(request) };
    return unlessDryRun(dryRun, (asking) =>
      restoreSnapshot(storeFor(request, store), request.params.name, { ...asking, ...options }),
    );
  });
  const fromBackup = (things: string, action: 'restore' | 'restorePerson', fields: object): unknown =>
    app.post(
      `/api/${things}/:name/restore-backup`,
      { schema: { body: objectWith(fields) } },
      async (request: Request) => {
        const restore = { ...request.body, name: request.params.name, backup: await backupFolder() };
        return threads.run(action, { ...restore, seen: seenBy(request) }, progressOf(request));
      },
    );
  fromBackup('users', 'restore', { ...ERASING, snapshot: text, user: text });
  fromBackup('people', 'restorePerson', { dryRun: flag });
  app.get('/api/backup/contents', async () => threads.run('contents', { backup: await backupFolder() }));

  app.get('/api/aside', () => catalog.read(() => asideIn(catalog).map(listed)));
  app.post(
    '/api/aside/:id/restore',
    { schema: { params: ASIDE_ID, body: objectWith({ ...ERASING, to: text }) } },
    (request: Request) =>
      unlessDryRun(request.body.dryRun, async (asking) => {
        const { id } = request.params;
        const { to, force } = request.body;
        const disk = await catalog.read(() => asideOf(catalog, id));
        const name = to ?? disk.name;
        // The operation asks nothing before it creates a user.
        if (!(await catalog.read(() => catalog.has('user', name))))
          await asking.confirm?.(`This creates the user ${name}, with ${describeAside(disk)}.`);
        return restoreAside(storeFor(request, store), id, { ...asking, name: to, force });
      }),
  );
  app.post(
    '/api/aside/:id/delete',
    { schema: { params: ASIDE_ID, body: objectWith({ dryRun: flag }) } },
    (request: Request) =>
      unlessDryRun(request.body.dryRun, (asking) => deleteAside(storeFor(request, store), request.params.id, asking)),
  );
}

function listed({ id, name, snapshot, reason, createdAt, expiresAt }: AsideDisk): ListedAside {
  return { id, name, snapshot, reason, createdAt, expiresAt };
}
