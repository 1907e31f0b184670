// The routes that begin, publish and drop a draft.
import type { FastifyInstance, FastifyRequest } from 'fastify';
import { beginDraft } from '../../store/operations/begin-draft.js';
import { discardDraft } from '../../store/operations/delete-user.js';
import { publishDraft } from '../../store/operations/publish-version.js';
import type { Store } from '../../store/store.js';
import { flag, objectWith, text, texts } from '../schemas.js';
import { storeFor } from '../seen-routes.js';
import { unlessDryRun } from './dry-run.js';
import { progressOf } from './jobs.js';

type Request = FastifyRequest<{
  Params: { name: string };
  Body: {
    version?: number;
    fresh?: boolean;
    machine?: string;
    addresses?: string[];
    note?: string;
    promote?: boolean;
    force?: boolean;
    dryRun?: boolean;
  };
}>;

export function addDraftRoutes(app: FastifyInstance, store: Store): void {
  for (const kind of ['image', 'group'] as const) {
    const post = (action: string, fields: object, act: (request: Request, store: Store) => Promise<object>): unknown =>
      app.post(`/api/${kind}s/:name/${action}`, { schema: { body: objectWith(fields) } }, (request: Request) =>
        act(request, storeFor(request, store)),
      );
    const start = { version: { type: 'integer' }, ...(kind === 'group' && { fresh: flag }) };

    post('draft', { ...start, machine: text, addresses: texts }, ({ params: { name }, body }, store) => {
      const { version, fresh, machine: borrower, addresses } = body;
      const access = addresses && { addresses, identities: [] };
      return beginDraft(store, { kind, name }, { version, fresh, borrower, access });
    });
    post('publish', { note: text, promote: flag }, async (request, store) => {
      const options = { ...request.body, onProgress: progressOf(request) };
      const { number, report } = await publishDraft(store, { kind, name: request.params.name }, options);
      return { version: number, report };
    });
    post('discard', { force: flag, dryRun: flag }, ({ params: { name }, body: { force, dryRun } }, store) =>
      unlessDryRun(dryRun, (asking) => discardDraft(store, { kind, name }, { ...asking, force })),
    );
  }
}
