// The routes that make accounts from a class list, and hand out the passwords that this generates.
import { Readable } from 'node:stream';
import type { FastifyInstance } from 'fastify';
import { inBackground } from '../base/errors.js';
import { someOf } from '../base/names.js';
import type { ListOptions } from '../people/class-lists/class-list.js';
import { type ImportOptions, importPeople } from '../people/class-lists/import-people.js';
import type { KeptPasswords } from '../people/class-lists/kept-passwords.js';
import { passwordsIn } from '../people/class-lists/password-file.js';
import type { Store } from '../store/store.js';
import { loggedAs } from './answer-report.js';
import { bytes, flag, objectWith, text } from './schemas.js';
import { storeFor } from './seen-routes.js';

type ImportBody = ListOptions &
  Omit<ImportOptions, 'passwordFile'> & { text?: string; base64?: string; keepPasswords?: boolean };

const EXPIRY_CHECK_MS = 60 * 60_000;
const IMPORT = {
  ...objectWith({
    ...{ text, base64: text, encoding: text, columns: text, headings: flag, skipBadRows: flag },
    ...{ class: text, homeBytes: bytes, resetPasswords: flag, directory: flag, keepPasswords: flag, dryRun: flag },
  }),
  oneOf: [{ required: ['text'] }, { required: ['base64'] }],
};

/** Only its answer has the generated passwords, so it is never a job. Their file is kept unless that answer goes out. */
export function addImportRoutes(app: FastifyInstance, store: Store, kept: KeptPasswords): void {
  const options = { schema: { body: IMPORT }, config: { isNeverJob: true } };
  app.post<{ Body: ImportBody }>('/api/people/import', options, async (request, reply) => {
    const { body, socket } = request;
    const { readClassList } = await import('../people/class-lists/class-list.js');
    const contents = body.text === undefined ? Buffer.from(body.base64 ?? '', 'base64') : Buffer.from(body.text);
    const list = await readClassList('the list', () => Readable.from([contents]), body);
    const { logged, id, ...outcome } = await kept.during(async (passwordFile, id) => ({
      id,
      ...(await importPeople(storeFor(request, store), list, { ...body, passwordFile })),
    }));
    if (!outcome.passwords) return loggedAs(logged, outcome);
    if (socket.destroyed) store.log('The caller of an import has hung up. The console offers its new passwords.');
    else if (!body.keepPasswords)
      reply.raw.once('finish', () => inBackground(store.log, 'delete a file of passwords', () => kept.delete(id)));
    return loggedAs(logged, { ...outcome, ...(body.keepPasswords && { passwordFile: id }) });
  });

  type ById = { Params: { id: string } };
  const whose = (table: string): string => someOf(passwordsIn(table).map(({ name }) => name)) || 'nobody';
  app.get('/api/password-files', () => kept.list());
  app.post<ById>('/api/password-files/:id/fetch', { config: options.config }, async ({ params: { id } }) => {
    const passwords = await kept.read(id);
    return loggedAs([`Fetched the new passwords of ${whose(passwords)}.`], { passwords });
  });
  app.post<ById>('/api/password-files/:id/delete', async ({ params: { id } }) => {
    const table = await kept.read(id);
    await kept.delete(id);
    return { report: [`Deleted the server's copy of the new passwords of ${whose(table)}.`] };
  });

  const expire = (): void => inBackground(store.log, 'delete old files of passwords', () => kept.deleteExpired());
  const timer = setInterval(expire, EXPIRY_CHECK_MS).unref();
  app.addHook('onReady', async () => expire());
  app.addHook('onClose', async () => clearInterval(timer));
}
