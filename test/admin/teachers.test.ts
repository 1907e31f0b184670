// A teacher sees and acts on their own classes, and is refused all else.
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { expect, onTestFinished, test, vi } from 'vitest';
import { ALIASES } from '../../src/admin/api/aliases.js';
import { OPERATIONS, operationNamed } from '../../src/operations/list.js';
import { performForApi, whyNoRoute } from '../../src/operations/operation.js';
import { authenticate } from '../../src/people/authenticate.js';
import { SignInRecorder } from '../../src/people/sign-ins/recorder.js';
import { passwordHashOf, setClassesOfTeacher } from '../../src/store/catalog/administrators.js';
import { joinClass, leaveClass } from '../../src/store/catalog/classes.js';
import { passwordHashOfPerson, peopleIn, setPasswordHashOfPerson } from '../../src/store/catalog/people.js';
import { readChanges } from '../../src/store/change-log.js';
import { PASSWORD, stockPeople, stockRoom, stockTeacher } from '../people/stock.js';
import { openStore, scratchInMemory, serveWhole, stockStore } from '../support/lab.js';
import { BIN, cliError, cliOk, start as startProgram } from '../support/programs.js';

/** Opening an operation or an argument to teachers takes a change here too. */
const OPEN = {
  'exam delete': ['name'],
  'exam end': ['name', 'folder'],
  'exam hand-out': ['name', 'path'],
  'exam list': ['people'],
  'exam start': ['name', 'people', 'inClass', 'inRoom', 'image', 'group', 'dryRun'],
  'exam systems': [],
  'machine rooms': [],
  'machine shut-down': ['inRoom', 'cancel'],
  'machine wake': ['inRoom'],
  'person collect': ['people', 'inClass', 'path', 'folder'],
  'person hand-out': ['people', 'inClass', 'into', 'path'],
  'person hand-outs': ['people', 'inClass'],
  'person list': ['people', 'inClass'],
  'person new-password': ['people', 'inClass', 'mustChange'],
  'person password': ['name', 'password', 'mustChange'],
  'person withdraw': ['people', 'inClass', 'handOut'],
  'sign-ins': ['people', 'inClass', 'machine', 'inRoom', 'event', 'since', 'until', 'last'],
};
const REFUSAL = { status: 403, body: { error: 'A teacher cannot do that. Ask an administrator.' } };
const routeOf = (name) => `/api/operations/${name.replace(' ', '/')}`;

async function start() {
  scratchInMemory();
  const store = openStore();
  const { catalog } = store;
  await stockStore(store, { users: ['alpha'] });
  const woken = stockRoom(store);
  stockPeople(store, ['ann', 'smith', 'remote'], { class: '7a' });
  stockPeople(store, ['bob', 'guest'], { class: '7b' });
  setPasswordHashOfPerson(catalog, 'remote', null);
  joinClass(catalog, 'guest', '7a');
  stockTeacher(store, 'jones', ['7a', 'empty']);
  stockTeacher(store, 'Smith', ['7b']);
  const routes = [];
  const listen = ({ fastify }) =>
    fastify.addHook('onRoute', ({ method, url }) => routes.push({ fastify, method, url }));
  subscribe('fastify.initialization', listen);
  const server = await serveWhole(store, { policy: 'lru' }).finally(() =>
    unsubscribe('fastify.initialization', listen),
  );
  const { token } = (await server.api('/api/sign-in', { name: 'jones', password: PASSWORD })).body;
  const headers = { authorization: `Bearer ${token}` };
  const ask = (path, body, more) => server.api(path, body, { ...headers, ...more });
  const call = (name, body = {}) => ask(routeOf(name), body);
  const hashes = () => peopleIn(catalog).map(({ name }) => passwordHashOfPerson(catalog, name));
  const ofListener = routes.filter(({ fastify }) => fastify === routes[0].fastify);
  return { store, catalog, server, headers, ask, call, hashes, woken, routes: ofListener };
}

test("every route of the listener refuses a teacher, but for their session's and those of the open operations", async () => {
  const { store, server, headers, routes } = await start();
  const declared = OPERATIONS.flatMap(({ name, teachers }) => (teachers ? [[name, Object.keys(teachers)]] : []));
  expect(Object.fromEntries(declared)).toEqual(OPEN);
  const open = [
    ...['GET /api/sign-in', 'POST /api/sign-in', 'GET /api/session', 'POST /api/sign-out'],
    ...['POST /api/hand-outs', 'POST /api/collections'],
    ...Object.keys(OPEN).map((name) => `POST ${routeOf(name)}`),
    ...ALIASES.flatMap(([route, name]) => (name in OPEN ? route : [])),
  ];
  const closed = routes.filter(({ method, url }) => !open.includes(`${method.replace('HEAD', 'GET')} ${url}`));
  const operations = OPERATIONS.flatMap((each) => (each.teachers || whyNoRoute(each) ? [] : routeOf(each.name)));
  const others = ['/', '/metrics', '/api/jobs', '/api/changes', '/api/openapi.json', '/api/users/:name/files'];
  expect(closed.map(({ url }) => url)).toEqual(expect.arrayContaining([...operations, ...others]));
  for (const { method, url } of [...closed, { method: 'GET', url: '/api/unknown' }]) {
    for (const name of url.includes(':') ? ['alpha', 'ann', 'nobody'] : ['']) {
      const response = await fetch(server.url + url.replace(/:\w+/g, name), { method, headers });
      const body = method === 'HEAD' ? REFUSAL.body : await response.json();
      expect({ status: response.status, body }, `${method} ${url}`).toEqual(REFUSAL);
    }
  }
  expect((await readChanges(store.folder)).changes).toEqual([]);
});

test('every other operation and argument is refused by itself too, also through an alias', async () => {
  const { store, catalog, ask, hashes, woken } = await start();
  const before = hashes();
  const teacher = { name: 'jones', passwordHash: passwordHashOf(catalog, 'jones') };
  for (const operation of OPERATIONS) {
    const run = vi.fn();
    const fields = Object.keys(operation.arguments).filter((field) => !OPEN[operation.name]?.includes(field));
    for (const input of [...(operation.name in OPEN ? [] : [{}]), ...fields.map((field) => ({ [field]: true }))])
      await expect(performForApi({ ...operation, run }, input, { store, teacher })).rejects.toThrow(REFUSAL.body.error);
    expect(run, operation.name).not.toHaveBeenCalled();
  }
  for (const [path, body] of [
    ['/api/chores/wake', { inRoom: 'lab1', to: '127.0.0.1' }],
    ['/api/chores/wake', { users: ['alpha'] }],
    [routeOf('person password'), { name: 'ann', directory: true }],
    [routeOf('person list'), { seen: { 'person/bob': null } }],
    [routeOf('person list'), { seen: { 'person/nobody': null } }],
  ])
    expect(await ask(path, body), path).toEqual(REFUSAL);
  expect([hashes(), woken]).toEqual([before, []]);
});

test("another's pupil, a colleague in the class and nobody at all are refused in the same words", async () => {
  const { call, ask, hashes } = await start();
  const before = hashes();
  const password = 'taken over';
  for (const name of ['bob', 'smith', 'Smith', 'jones', 'nobody', 'Ann', '']) {
    const refusal = { status: 403, body: { error: `"${name}" is not one of your pupils.` } };
    for (const operation of ['person list', 'person new-password', 'sign-ins'])
      for (const body of [{ people: [name] }, { people: ['ann', name], inClass: '7a' }, { people: name }])
        expect(await call(operation, body), operation).toEqual(refusal);
    expect(await call('person password', { name, password })).toEqual(refusal);
    if (name) expect(await ask(`/api/people/${name}/password`, { password })).toEqual(refusal);
  }
  for (const operation of ['person list', 'person new-password', 'sign-ins']) {
    for (const inClass of ['7b', '7z', '', null])
      expect((await call(operation, { inClass })).body.error).toBe(`"${inClass ?? ''}" is not one of your classes.`);
    expect((await call(operation, { inClass: 'empty', people: [] })).body.error).toBe('There are no pupils in empty.');
  }
  expect((await call('person new-password')).body.error).toBe('Name some of your pupils, or a class.');
  expect((await call('person password', { name: 'remote', password })).body.error).toContain('The directory keeps');
  expect((await call('person new-password', { people: ['remote'] })).body.error).toContain('The directory keeps');
  expect(hashes()).toEqual(before);
});

test('a teacher lists their pupils and their sign-ins, changes their passwords, and wakes a room', async () => {
  const { store, server, call, ask, woken } = await start();
  const recorder = new SignInRecorder(store);
  for (const person of ['ann', 'bob', 'smith', 'guest', 'nobody'])
    recorder.record({ event: 'wrong-passwords', person, machine: 'alpha' });
  await recorder.drain();
  for (const body of [{}, { people: [] }, { inClass: '7a' }]) {
    expect((await call('person list', body)).body.map(({ name }) => name)).toEqual(['ann', 'guest', 'remote']);
    const { body: entries } = await call('sign-ins', { ...body, machine: 'alpha' });
    expect(entries.map(({ person }) => person)).toEqual(['ann', 'guest']);
  }
  expect((await ask('/api/people')).body).toHaveLength(3);

  const { status, body } = await ask(routeOf('person new-password'), { inClass: '7a' }, { 'glassdisk-job': 'Slips' });
  expect([status, body.slips.map(({ name }) => name)]).toEqual([200, ['ann', 'guest']]);
  const [ann, guest] = body.slips;
  expect(await authenticate(store, 'ann', ann.password)).toBeDefined();
  expect(await authenticate(store, 'smith', PASSWORD)).toBeDefined();
  expect((await ask('/api/people/guest/password', { password: 'a chosen one' })).status).toBe(200);
  expect(await authenticate(store, 'guest', 'a chosen one')).toBeDefined();
  const { body: changes } = await server.api('/api/changes');
  expect(changes[0]).toMatchObject({
    by: { name: 'jones' },
    what: [expect.stringContaining('ann'), expect.anything()],
  });
  expect(JSON.stringify([changes, store.lines])).not.toMatch(
    new RegExp(`${ann.password}|${guest.password}|chosen one`),
  );

  expect((await call('machine rooms')).body).toEqual([{ name: 'lab1' }]);
  expect((await call('machine wake', { inRoom: 'lab1' })).status).toBe(200);
  expect(woken).toContain('525400000001');
});

test.for([
  ['the pupil leaves the class', (catalog) => leaveClass(catalog, 'ann', '7a')],
  ['the teacher loses the class', (catalog) => setClassesOfTeacher(catalog, 'jones', [])],
  ['the teacher is removed', (catalog) => catalog.run(`DELETE FROM administrators WHERE name = 'jones'`)],
  ['the pupil turns out to be a colleague', (catalog) => stockTeacher({ catalog }, 'ann', [])],
])('nothing is changed if %s just before the transaction', async ([, interfere]) => {
  for (const [name, body] of [
    ['person new-password', { inClass: '7a' }],
    ['person password', { name: 'ann', password: 'a chosen one' }],
  ]) {
    const { catalog, call, hashes } = await start();
    const before = hashes();
    const write = catalog.write.bind(catalog);
    vi.spyOn(catalog, 'write').mockImplementationOnce((changes) => {
      interfere(catalog);
      return write(changes);
    });
    expect([(await call(name, body)).status, hashes()], name).toEqual([403, before]);
  }
});

test('an operation that runs in a thread is held to the same', async () => {
  const { call } = await start();
  const list = Object.assign(operationNamed('person list'), { inThread: true });
  onTestFinished(() => delete list.inThread);
  expect((await call('person list')).body).toHaveLength(3);
  expect((await call('person list', { people: ['bob'] })).status).toBe(403);
});

test("a teacher's classes are changed at once, and losing the last does not make an administrator", async () => {
  const { store, ask, call } = await start();
  const gd = (words) => cliOk(store.folder, ...words.split(' '));
  expect(await gd('admin set jones --class 7b')).toBe('Made jones a teacher of 7b. They had 7a, empty.\n');
  expect((await ask('/api/session')).body).toMatchObject({ name: 'jones', classes: ['7b'] });
  expect((await call('person list')).body.map(({ name }) => name)).toEqual(['bob', 'guest']);
  await gd('admin set jones --none');
  expect((await call('person list')).body.error).toBe('There are no pupils in your classes.');
  expect(await ask('/api/status')).toEqual(REFUSAL);
  expect(await gd('admin list')).toMatch(/jones .* teacher of no class/);
  expect(await cliError(store.folder, 'admin', 'set', 'jones')).toContain('Give --class or --none.');
  expect(await cliError(store.folder, 'admin', 'set', 'nobody', '--none')).toContain('no administrator named');
  expect(await cliError(store.folder, 'admin', 'add', 'lee', '--class', '')).toContain('cannot be empty');
  const adding = startProgram(process.execPath, [
    BIN,
    '--store',
    store.folder,
    ...'admin add lee --class 7a --class 7A'.split(' '),
  ]);
  adding.child.stdin.end(`${PASSWORD}\n`);
  expect(await adding.ended).toMatchObject({ status: 0, stderr: 'Warning: there are no pupils in class 7A.\n' });
  expect(JSON.parse(await gd('admin list --json')).at(-1)).toMatchObject({ name: 'lee', classes: ['7a', '7A'] });
  await gd('admin remove jones');
  expect((await call('person list')).status).toBe(401);
});
