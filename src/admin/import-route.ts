// The route that makes accounts from a class list.
import { randomBytes } from 'node:crypto';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import type { FastifyInstance } from 'fastify';
import { inBackground } from '../base/errors.js';
import type { ListOptions } from '../store/people/class-lists/class-list.js';
import { type ImportOptions, importPeople } from '../store/people/class-lists/import-people.js';
import type { Store } from '../store/store.js';
import { bytes, flag, objectWith, text } from './schemas.js';
import { storeFor } from './seen-routes.js';

type ImportBody = ListOptions & Omit<ImportOptions, 'passwordFile'> & { text?: string; base64?: string };

const IMPORT = {
  ...objectWith({
    ...{ text, base64: text, encoding: text, columns: text, headings: flag, skipBadRows: flag },
    ...{ class: text, homeBytes: bytes, resetPasswords: flag, directory: flag, dryRun: flag },
  }),
  oneOf: [{ required: ['text'] }, { required: ['base64'] }],
};

/** Only its answer has the generated passwords, so it is never a job. Their file is kept unless that answer goes out. */
export function addImportRoute(app: FastifyInstance, store: Store): void {
  const options = { schema: { body: IMPORT }, config: { isNeverJob: true } };
  app.post<{ Body: ImportBody }>('/api/people/import', options, async (request, reply) => {
    const { body, socket } = request;
    const { readClassList } = await import('../store/people/class-lists/class-list.js');
    const contents = body.text === undefined ? Buffer.from(body.base64 ?? '', 'base64') : Buffer.from(body.text);
    const list = await readClassList('the list', () => Readable.from([contents]), body);
    const passwordFile = join(store.folder, `passwords-${randomBytes(4).toString('hex')}.csv`);
    const outcome = await importPeople(storeFor(request, store), list, { ...body, passwordFile });
    if (!outcome.passwords) return outcome;
    if (socket.destroyed) store.log(`The caller of an import has hung up. Its new passwords are in ${passwordFile}.`);
    else reply.raw.once('finish', () => inBackground(store.log, `delete ${passwordFile}`, () => rm(passwordFile)));
    return outcome;
  });
}
