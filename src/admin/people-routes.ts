// The routes for people.
import { randomBytes } from 'node:crypto';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import type { FastifyInstance } from 'fastify';
import { inBackground } from '../base/errors.js';
import { type PeopleSelection, selectPeople } from '../store/catalog/selection.js';
import type { DryRunOptions, EraseOptions, Outcome } from '../store/operations/operation.js';
import { addPerson, listPeople, setPassword } from '../store/people/accounts.js';
import { changePeople } from '../store/people/change-people.js';
import type { ListOptions } from '../store/people/class-lists/class-list.js';
import { type ImportOptions, importPeople } from '../store/people/class-lists/import-people.js';
import { deletePeople } from '../store/people/delete-people.js';
import { giveDisk, giveSystems, type NewSystem } from '../store/people/give-disks.js';
import type { PersonDetails } from '../store/people/rules.js';
import type { Store } from '../store/store.js';
import { flag, objectWith, text, texts } from './schemas.js';

type Options = DryRunOptions & Pick<EraseOptions, 'force'>;

type ImportBody = ListOptions & Omit<ImportOptions, 'passwordFile'> & { text?: string; base64?: string };

const bytes = { type: 'integer', minimum: 0, maximum: Number.MAX_SAFE_INTEGER };
const DETAILS = { fullName: text, class: { type: ['string', 'null'] }, homeBytes: bytes };
const SELECTION = { people: texts, inClass: text, all: flag, dryRun: flag };
const IMPORT = {
  ...objectWith({
    ...{ text, base64: text, encoding: text, columns: text, headings: flag, skipBadRows: flag },
    ...{ class: text, homeBytes: bytes, resetPasswords: flag, directory: flag, dryRun: flag },
  }),
  oneOf: [{ required: ['text'] }, { required: ['base64'] }],
};

export function addPeopleRoutes(app: FastifyInstance, store: Store): void {
  const { catalog } = store;
  const post = <Body>(path: string, body: object, act: (body: Body, name: string) => Promise<Outcome>): unknown =>
    app.post<{ Params: { name: string } }>(`/api/people/${path}`, { schema: { body } }, (request) =>
      act(request.body as Body, request.params.name),
    );
  const forMany = <Body>(path: string, body: object, act: (names: string[], body: Body) => Promise<Outcome>): unknown =>
    post<Body & PeopleSelection>(path, body, async (given) => {
      const people = await catalog.read(() => selectPeople(catalog, given));
      return { people, ...(await act(people, given)) };
    });

  app.get('/api/people', () => catalog.read(() => listPeople(catalog)));
  addImportRoute(app, store);
  post<PersonDetails & { name: string; password: string }>(
    'add',
    objectWith({ name: text, password: text, ...DETAILS }, ['name', 'password']),
    (body) => addPerson(store, body.name, body.password, body),
  );
  post<{ password: string }>(':name/password', objectWith({ password: text }, ['password']), ({ password }, name) =>
    setPassword(store, name, password),
  );
  post<Options & { user: string; role: 'home' | 'system' }>(
    ':name/give-disk',
    objectWith({ user: text, role: { enum: ['home', 'system'] }, force: flag, dryRun: flag }, ['user', 'role']),
    ({ user, role, ...options }, person) => giveDisk(store, { user, person, role }, options),
  );
  forMany<Options & { changes: PersonDetails }>(
    'set',
    objectWith({ ...SELECTION, changes: objectWith(DETAILS), force: flag }, ['changes']),
    (names, body) => changePeople(store, names, body.changes, body),
  );
  forMany<Options & NewSystem>(
    'give',
    objectWith({ ...SELECTION, group: text, image: text, persistent: flag, quotaBytes: bytes }),
    (names, body) => giveSystems(store, names, body, body),
  );
  forMany<Options>('delete', objectWith({ ...SELECTION, force: flag }), (names, options) =>
    deletePeople(store, names, options),
  );
}

/** Only its answer has the generated passwords, so it is never a job. Their file is kept unless that answer goes out. */
function addImportRoute(app: FastifyInstance, store: Store): void {
  const options = { schema: { body: IMPORT }, config: { isNeverJob: true } };
  app.post<{ Body: ImportBody }>('/api/people/import', options, async ({ body, socket }, reply) => {
    const { readClassList } = await import('../store/people/class-lists/class-list.js');
    const contents = body.text === undefined ? Buffer.from(body.base64 ?? '', 'base64') : Buffer.from(body.text);
    const list = await readClassList('the list', () => Readable.from([contents]), body);
    const passwordFile = join(store.folder, `passwords-${randomBytes(4).toString('hex')}.csv`);
    const outcome = await importPeople(store, list, { ...body, passwordFile });
    if (!outcome.passwords) return outcome;
    if (socket.destroyed) store.log(`The caller of an import has hung up. Its new passwords are in ${passwordFile}.`);
    else reply.raw.once('finish', () => inBackground(store.log, `delete ${passwordFile}`, () => rm(passwordFile)));
    return outcome;
  });
}
