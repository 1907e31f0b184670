// The routes by which a page hands a file out, and gets what is collected. Both pass through a scratch folder, so the
// operations get paths on the host that no caller has chosen.
import { createWriteStream } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import { GlassdiskError } from '../../base/errors.js';
import { withScratchFolder } from '../../base/scratch-folder.js';
import { formatSize } from '../../base/sizes.js';
import type { Collection } from '../../netboot/files/collect.js';
import { checkFileName } from '../../netboot/files/hand-out.js';
import type { Store } from '../../store/store.js';
import { loggedAs } from '../answer-report.js';
import { liftDeadline } from '../http.js';
import { about, objectWith, text } from '../schemas.js';
import { teacherOf } from '../sign-in.js';
import type { DiskThreads } from './disk-threads.js';

/** The page in src/dashboard/pages/lesson-files.tsx states it. */
const MAX_UPLOAD_BYTES = 200 * 2 ** 20;
const UPLOAD_MS = 15 * 60_000;
/** A header has little room. The zip has the whole report. */
const MAX_REPORT_CHARACTERS = 1000;
const CHOICE = { people: { type: 'array', items: text }, inClass: text, exam: text };
const config = { isNeverJob: true, isForTeachers: true };

type Choice = { people?: string[]; inClass?: string; exam?: string };
type Upload = FastifyRequest<{ Querystring: Choice & { name: string; into?: string } }>;

function checkIsAlone(exam: string | undefined, others: object): void {
  const [other] = Object.keys(others);
  if (exam !== undefined && other) throw new GlassdiskError(`Give exam or ${other}, not both.`);
}

export function addLessonRoutes(app: FastifyInstance, store: Store, threads: DiskThreads): void {
  const upload = async (request: Upload): Promise<unknown> => {
    const { name, exam, ...choice } = request.query;
    checkIsAlone(exam, choice);
    const sizeBytes = Number(request.headers['content-length']);
    if (!(sizeBytes <= MAX_UPLOAD_BYTES)) {
      const limit = `A file can have up to ${formatSize(MAX_UPLOAD_BYTES)}, and its length must be given.`;
      throw Object.assign(new GlassdiskError(limit), { statusCode: 413 });
    }
    checkFileName(name);
    if (store.space.take(sizeBytes)) throw store.space.fullError();
    liftDeadline(request.raw);
    return withScratchFolder(store.folder, async (folder) => {
      const path = join(folder, name);
      await pipeline(request.raw, createWriteStream(path), { signal: AbortSignal.timeout(UPLOAD_MS) });
      const [operation, input] = exam === undefined ? ['person hand-out', choice] : ['exam hand-out', { name: exam }];
      return threads.run(operation, { ...input, path }, { teacher: teacherOf(request) });
    });
  };
  app.register(async (uploads) => {
    uploads.removeAllContentTypeParsers();
    uploads.addContentTypeParser('*', (_request, _body, done) => done(null));
    const querystring = objectWith({ name: text, into: text, ...CHOICE }, ['name']);
    const summary = `\`person hand-out\` or \`exam hand-out\` for the body, a file of up to ${formatSize(MAX_UPLOAD_BYTES)}`;
    uploads.post('/api/hand-outs', { ...about(summary, { querystring }), config }, upload);
  });

  const body = objectWith({ path: text, ...CHOICE });
  app.post<{ Body: Choice & { path?: string } }>(
    '/api/collections',
    {
      ...about('`person collect` or `exam end` as a zip, with the start of its report in the header Glassdisk-Notes', {
        body,
      }),
      config,
    },
    async (request, reply) => {
      const { exam, ...choice } = request.body;
      checkIsAlone(exam, choice);
      const [operation, given] =
        exam === undefined ? ['person collect', { path: '', ...choice }] : ['exam end', { name: exam }];
      const { report, logged, file } = await withScratchFolder(store.folder, async (scratch) => {
        const input = { ...given, folder: join(scratch, 'all.zip') };
        const answer = await threads.run(operation, input, { teacher: teacherOf(request) });
        return { ...(answer as Collection), file: await open(input.folder) };
      });
      const all = report.join('\n');
      const start = all.length > MAX_REPORT_CHARACTERS ? `${all.slice(0, MAX_REPORT_CHARACTERS)}…` : all;
      return reply
        .type('application/zip')
        .header('content-disposition', 'attachment')
        .header('content-length', (await file.stat()).size)
        .header('glassdisk-notes', encodeURIComponent(JSON.stringify(start.split('\n'))))
        .send(loggedAs(logged, file.createReadStream()));
    },
  );
}
