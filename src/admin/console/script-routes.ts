// The routes that show a group's script and run it. No route changes a script: its guest can reach the host's loopback,
// so writing one is left to those who can run commands there.
import type { FastifyInstance } from 'fastify';
import { GlassdiskError } from '../../base/errors.js';
import { type RebuildOutcome, rebuildGroups } from '../../netboot/group-scripts/build-group.js';
import { scriptOfGroup } from '../../netboot/group-scripts/script-text.js';
import type { Store } from '../../store/store.js';
import { flag, objectWith, texts } from '../schemas.js';
import { storeFor } from '../seen-routes.js';

export function addScriptRoutes(app: FastifyInstance, store: Store): void {
  const { catalog } = store;
  const stopping = new AbortController();
  /** There is one at a time, since its guest takes memory and a processor from the server. */
  let running: Promise<RebuildOutcome> | undefined;

  app.get<{ Params: { name: string } }>('/api/groups/:name/script', ({ params }) =>
    catalog.read(() => ({ script: scriptOfGroup(catalog, params.name).script })),
  );
  app.post<{ Body: { groups?: string[]; promote?: boolean } }>(
    '/api/groups/rebuild',
    { schema: { body: objectWith({ groups: texts, promote: flag }) } },
    async (request) => {
      const { groups = [], promote } = request.body;
      if (running) throw new GlassdiskError('The server is rebuilding groups already. Try again when that is done.');
      running = rebuildGroups(storeFor(request, store), groups, { promote, signal: stopping.signal });
      const { rebuilt, failed, report } = await running.finally(() => {
        running = undefined;
      });
      if (failed.length > 0) throw new GlassdiskError(report.join('\n'));
      return { rebuilt, report };
    },
  );
  app.addHook('preClose', async () => {
    stopping.abort(new GlassdiskError('The rebuild was ended, because the server is stopping.'));
    await running?.catch(() => {});
  });
}
