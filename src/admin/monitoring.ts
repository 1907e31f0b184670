// Health and Prometheus metrics. They name no user and change nothing, so a monitor needs no token.
import { statfs } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import type { FastifyInstance } from 'fastify';
import { messageOf } from '../base/errors.js';
import type { DiskServer } from '../server/disk-server.js';
import { lastBackupOf } from '../store/catalog/backups.js';
import type { Store } from '../store/store.js';
import { BLOCK_BYTES } from '../vdisk/blocks.js';

/** With less free space than this, /health reports the disk as full, since the next writes will fail. */
const MIN_FREE_BYTES = 16 * 2 ** 20;
/**
 * How long a check waits for a locked catalog. A monitor gives up after seconds, and would take the server for dead.
 */
const CATALOG_WAIT_MS = 2000;

export function addMonitoringRoutes(app: FastifyInstance, store: Store, server: DiskServer): void {
  const freeBytes = (): Promise<number> => statfs(store.folder).then(({ bavail, bsize }) => bavail * bsize);

  /** Undefined if the catalog stays locked. */
  const promptly = <Result>(queries: () => Result): Promise<Result | undefined> =>
    Promise.race([store.catalog.read(queries), sleep(CATALOG_WAIT_MS, undefined, { ref: false })]);

  app.get('/health', async (_request, reply) => {
    const problems: string[] = [];
    const warnings: string[] = [];
    try {
      const found = await promptly(() => store.catalog.images() && server.problems());
      problems.push(...(found ?? ['The catalog is locked, so no machine can connect.']));
      const space = await store.space.measure();
      if (!space.hasRoomFor(BLOCK_BYTES) || (await freeBytes()) < MIN_FREE_BYTES)
        problems.push('The disk that holds the store is full.');
      if (space.warning) warnings.push(space.warning);
    } catch (error) {
      store.log(`The store cannot be read: ${messageOf(error)}`);
      problems.push('The store cannot be read.');
    }
    return reply
      .code(problems.length > 0 ? 503 : 200)
      .send({ status: problems.length > 0 ? 'failing' : 'ok', problems, ...(warnings.length > 0 && { warnings }) });
  });

  app.get('/metrics', async (_request, reply) => {
    // Loaded at the first scrape, so that a server that nobody monitors does not pay for prom-client.
    const { metricsOf } = await import('./metrics.js');
    const [problems, backup] =
      (await promptly(() => [server.problems(), lastBackupOf(store.catalog)] as const).catch(() => undefined)) ?? [];
    const registry = metricsOf(server, {
      problems: problems?.length ?? 1,
      freeBytes: await freeBytes().catch(() => Number.NaN),
      backupAgeSeconds: backup?.isAhead ? undefined : backup?.ageSeconds,
    });
    return reply.type(registry.contentType).send(await registry.metrics());
  });
}
