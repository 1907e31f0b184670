// The routes for people.
import type { FastifyInstance } from 'fastify';
import { addPerson, listPeople, setPassword } from '../people/accounts.js';
import { changePeople } from '../people/change-people.js';
import { deletePeople } from '../people/delete-people.js';
import { giveDisk, giveSystems, type NewSystem } from '../people/give-disks.js';
import type { PersonDetails } from '../people/rules.js';
import { type PeopleSelection, selectPeople } from '../store/catalog/selection.js';
import type { DryRunOptions, EraseOptions, Outcome } from '../store/operations/operation.js';
import type { Store } from '../store/store.js';
import { bytes, flag, objectWith, text, texts } from './schemas.js';
import { storeFor } from './seen-routes.js';

type Options = DryRunOptions & Pick<EraseOptions, 'force'>;

const DETAILS = { fullName: text, class: { type: ['string', 'null'] }, homeBytes: bytes };
const SELECTION = { people: texts, inClass: text, all: flag, dryRun: flag };

export function addPeopleRoutes(app: FastifyInstance, store: Store): void {
  const { catalog } = store;
  const post = <Body>(
    path: string,
    body: object,
    act: (store: Store, body: Body, name: string) => Promise<Outcome>,
  ): unknown =>
    app.post<{ Params: { name: string } }>(`/api/people/${path}`, { schema: { body } }, (request) =>
      act(storeFor(request, store), request.body as Body, request.params.name),
    );
  const forMany = <Body>(
    path: string,
    body: object,
    act: (store: Store, names: string[], body: Body) => Promise<Outcome>,
  ): unknown =>
    post<Body & PeopleSelection>(path, body, async (store, given) => {
      const people = await catalog.read(() => selectPeople(catalog, given));
      return { people, ...(await act(store, people, given)) };
    });

  app.get('/api/people', () => catalog.read(() => listPeople(catalog)));
  post<PersonDetails & { name: string; password: string }>(
    'add',
    objectWith({ name: text, password: text, ...DETAILS }, ['name', 'password']),
    (store, body) => addPerson(store, body.name, body.password, body),
  );
  post<{ password: string }>(
    ':name/password',
    objectWith({ password: text }, ['password']),
    (store, { password }, name) => setPassword(store, name, password),
  );
  post<Options & { user: string; role: 'home' | 'system' }>(
    ':name/give-disk',
    objectWith({ user: text, role: { enum: ['home', 'system'] }, force: flag, dryRun: flag }, ['user', 'role']),
    (store, { user, role, ...options }, person) => giveDisk(store, { user, person, role }, options),
  );
  forMany<Options & { changes: PersonDetails }>(
    'set',
    objectWith({ ...SELECTION, changes: objectWith(DETAILS), force: flag }, ['changes']),
    (store, names, body) => changePeople(store, names, body.changes, body),
  );
  forMany<Options & NewSystem>(
    'give',
    objectWith({ ...SELECTION, group: text, image: text, persistent: flag, quotaBytes: bytes }),
    (store, names, body) => giveSystems(store, names, body, body),
  );
  forMany<Options>('delete', objectWith({ ...SELECTION, force: flag }), (store, names, options) =>
    deletePeople(store, names, options),
  );
}
