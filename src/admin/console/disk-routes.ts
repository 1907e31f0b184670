// The routes by which the console looks into one disk, and sends a file from it.
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import { withScratchFolder } from '../../base/scratch-folder.js';
import { machinesIn } from '../../store/catalog/machines.js';
import { type Owner, ownerOf } from '../../store/catalog/owners.js';
import { type AsideDisk, asideIn } from '../../store/catalog/set-aside.js';
import { snapshotsIn } from '../../store/catalog/snapshots.js';
import { describeUser, type ListedUser } from '../../store/listings.js';
import type { Store } from '../../store/store.js';
import { loggedAs } from '../answer-report.js';
import { about, objectWith, text } from '../schemas.js';
import type { DiskThreads } from './disk-threads.js';

export type ListedAside = Pick<AsideDisk, 'id' | 'name' | 'snapshot' | 'reason' | 'createdAt' | 'expiresAt'>;

export interface DiskDetails extends ListedUser {
  /** It changes whenever the disk is replaced, as by a reset or a restore, and when it is sealed. */
  readonly layerId: string;
  readonly macs: readonly string[];
  /** Set if it is a person's disk. */
  readonly owner?: Owner;
  /** Oldest first. */
  readonly snapshots: readonly { name: string; createdAt: string }[];
  readonly aside: readonly ListedAside[];
}

type Request = FastifyRequest<{ Params: { name: string }; Body: { path: string; at?: string } }>;

const SOURCE = { path: text, snapshot: text, volume: text, fromBackup: { type: 'boolean' }, at: text };

export function addDiskRoutes(app: FastifyInstance, store: Store, threads: DiskThreads): void {
  const { catalog } = store;
  app.get(
    '/api/users/:name',
    about('a row of `disk list --json`, with its `layerId`, `macs`, `snapshots`, `aside` and `owner`'),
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
  // The file is copied first, so that a slow reader keeps no layer pinned, and a failure comes before the first byte.
  app.post(
    '/api/users/:name/fetch',
    {
      ...about('the bytes of one file of up to 1 GiB, with notes in the header Glassdisk-Notes', {
        body: objectWith(SOURCE, ['path']),
      }),
      config: { isNeverJob: true },
    },
    async ({ params, body }: Request, reply) => {
      const { notes = [], file } = await withScratchFolder(store.folder, async (folder) => {
        const target = join(folder, 'file');
        const answer = await threads.run('disk fetch', { ...body, ...params, target });
        return { ...(answer as { notes?: string[] }), file: await open(target) };
      });
      return reply
        .type('application/octet-stream')
        .header('content-disposition', 'attachment')
        .header('content-length', (await file.stat()).size)
        .header('glassdisk-notes', encodeURIComponent(JSON.stringify(notes)))
        .send(
          loggedAs(
            [`Fetched ${body.path} from ${params.name}${body.at ? ` in the backup of ${body.at}` : ''}.`],
            file.createReadStream(),
          ),
        );
    },
  );
  app.get(
    '/api/aside',
    about('the disks that are set aside: `id`, `name`, `snapshot`, `reason`, `createdAt` and `expiresAt`'),
    () => catalog.read(() => asideIn(catalog).map(listed)),
  );
}

function listed({ id, name, snapshot, reason, createdAt, expiresAt }: AsideDisk): ListedAside {
  return { id, name, snapshot, reason, createdAt, expiresAt };
}
