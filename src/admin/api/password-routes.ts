// The routes for the generated passwords that an import has left on the server.
import type { FastifyInstance } from 'fastify';
import { inBackground } from '../../base/errors.js';
import { someOf } from '../../base/names.js';
import type { KeptPasswords } from '../../people/class-lists/kept-passwords.js';
import { passwordsIn } from '../../people/class-lists/password-file.js';
import type { Store } from '../../store/store.js';
import { loggedAs } from '../answer-report.js';
import { about } from '../schemas.js';

type ById = { Params: { id: string } };

const EXPIRY_CHECK_MS = 60 * 60_000;

export function addPasswordRoutes(app: FastifyInstance, store: Store, kept: KeptPasswords): void {
  const whose = (table: string): string => someOf(passwordsIn(table).map(({ name }) => name)) || 'nobody';
  const listing = about('the generated passwords that are still on the server: `id`, `state`, `names` and `expiresAt`');
  app.get('/api/password-files', listing, () => kept.list());
  const fetching = { ...about('answer with those `passwords`'), config: { isNeverJob: true } };
  app.post<ById>('/api/password-files/:id/fetch', fetching, async ({ params: { id } }) => {
    const passwords = await kept.read(id);
    return loggedAs([`Fetched the new passwords of ${whose(passwords)}.`], { passwords });
  });
  app.post<ById>('/api/password-files/:id/delete', about('delete those passwords'), async ({ params: { id } }) => {
    const table = await kept.read(id);
    await kept.delete(id);
    return { report: [`Deleted the server's copy of the new passwords of ${whose(table)}.`] };
  });

  const expire = (): void => inBackground(store.log, 'delete old files of passwords', () => kept.deleteExpired());
  const timer = setInterval(expire, EXPIRY_CHECK_MS).unref();
  app.addHook('onReady', async () => expire());
  app.addHook('onClose', async () => clearInterval(timer));
}
