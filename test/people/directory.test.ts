// Signing in against a real slapd on loopback.

import { once } from 'node:events';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { createServer as createTlsServer } from 'node:tls';
import { Client, Control } from 'ldapts';
import { expect, onTestFinished, test, vi } from 'vitest';
import { addPerson, setPassword } from '../../src/people/accounts.js';
import { authenticate } from '../../src/people/authenticate.js';
import { setDirectory, testDirectory } from '../../src/people/directory/configure.js';
import { withConnection } from '../../src/people/directory/connection.js';
import { askDirectory } from '../../src/people/directory/ldap.js';
import { directoryOf, settingsFor } from '../../src/people/directory/settings.js';
import { peopleIn } from '../../src/store/catalog/people.js';
import { certificates } from '../support/certificates.js';
import { eventually, fileWith, openStore } from '../support/lab.js';
import { needPrograms } from '../support/needs.js';
import { BIN, cliError, cliOk, start, succeed } from '../support/programs.js';
import { useDirectory } from './mock-directory.js';
import { PASSWORD, stockPeople } from './stock.js';

const BASE = 'dc=school';
const ADMIN = `cn=admin,${BASE}`;
const BY_DN = { bindAs: `uid={name},${BASE}` };
const BY_SEARCH = { base: BASE, account: ADMIN, askPassword: async () => 'admin secret' };

async function listen(onSocket, create = createServer) {
  const server = create((socket) => onSocket(socket.on('error', () => {}))).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close());
  return Object.assign(server, { port: server.address().port });
}

/** pupil1 is also `alias1`, and is in 7a. pupil2 is in no class. The password of each is `ldap NAME`. */
async function startSlapd(context) {
  vi.stubEnv('PATH', `${process.env.PATH}:/usr/sbin`);
  needPrograms(context, 'slapd', 'openssl');
  const folder = await certificates();
  mkdirSync(join(folder, 'data'));
  const configuration = [
    ...['core', 'cosine', 'nis', 'inetorgperson'].map((name) => `include /etc/ldap/schema/${name}.schema`),
    ...['modulepath /usr/lib/ldap', 'moduleload back_mdb', 'moduleload ppolicy'],
    // As in Active Directory, a bind with a name and no password succeeds.
    'allow bind_anon_dn',
    ...[`TLSCertificateFile ${folder}/server-cert.pem`, `TLSCertificateKeyFile ${folder}/server-key.pem`],
    ...[
      'database mdb',
      'dbnosync',
      `directory ${folder}/data`,
      `suffix ${BASE}`,
      `rootdn ${ADMIN}`,
      'rootpw "admin secret"',
      'overlay ppolicy',
      'ppolicy_use_lockout',
    ],
  ];
  writeFileSync(join(folder, 'slapd.conf'), `${configuration.join('\n')}\n`);
  const free = [await listen(() => {}), await listen(() => {})];
  await Promise.all(free.map((server) => once(server.close(), 'close')));
  const [url, tlsUrl] = [`ldap://127.0.0.1:${free[0].port}`, `ldaps://127.0.0.1:${free[1].port}`];
  const slapd = start('slapd', ['-d', 'none', '-f', join(folder, 'slapd.conf'), '-h', `${url} ${tlsUrl}`]);
  const admin = new Client({ url });
  await eventually(() => admin.bind(ADMIN, 'admin secret').catch(() => expect.fail(slapd.output.stderr)));
  await admin.add(BASE, { objectClass: ['dcObject', 'organization'], dc: 'school', o: 'School' });
  const add = (uid, more, controls) =>
    admin.add(
      `uid=${uid},${BASE}`,
      {
        objectClass: 'inetOrgPerson',
        uid,
        cn: uid,
        sn: uid,
        userPassword: `ldap ${uid}`,
        ...more,
      },
      controls,
    );
  await add('pupil1', { uid: ['alias1', 'pupil1'], displayName: 'Schüler Eins', departmentNumber: '7a' });
  await add('pupil2');
  const caFile = join(folder, 'ca-cert.pem');
  return { url, tlsUrl, port: free[0].port, admin, add, slapd, caFile, ca: readFileSync(caFile, 'utf8') };
}

test("a person has their entry's uidNumber, unless that is a system's or somebody else's", async (context) => {
  const { url, add } = await startSlapd(context);
  const store = openStore();
  await setDirectory(store, url, BY_DN);
  for (const [name, uidNumber, uid] of [
    ['usual', '20417', 20_417],
    ['zero', '0', 70_002],
    ['nobody', '65534', 70_003],
    ['taken', '70002', 70_004],
  ]) {
    await add(name, {
      objectClass: ['inetOrgPerson', 'posixAccount'],
      uidNumber,
      gidNumber: '100',
      homeDirectory: '/',
    });
    expect(await authenticate(store, name, `ldap ${name}`)).toMatchObject({ uid });
  }
  expect((await testDirectory(store, 'taken', async () => 'ldap taken')).report.join()).toContain('70002 is not used');
});

test('an entry is one person under all of its names, and never somebody else', async (context) => {
  const { url, admin, add, slapd } = await startSlapd(context);
  const store = openStore();
  await setDirectory(store, url, { ...BY_SEARCH, classAttribute: 'DepartmentNumber' });
  const first = await authenticate(store, ' Alias1', 'ldap pupil1');
  expect(first).toMatchObject({ name: 'pupil1', fullName: 'Schüler Eins', class: '7a' });
  expect(await authenticate(store, 'pupil1', 'ldap pupil2')).toBeUndefined();
  await admin.modifyDN(`uid=pupil1,${BASE}`, 'uid=renamed');
  expect(await authenticate(store, 'renamed', 'ldap pupil1')).toEqual(first);

  await admin.del(`uid=renamed,${BASE}`);
  await add('pupil1');
  await expect(authenticate(store, 'pupil1', 'ldap pupil1')).rejects.toThrow("was somebody else's before");
  await setPassword(store, 'pupil1', null);
  expect(await authenticate(store, 'pupil1', 'ldap pupil1')).toMatchObject({
    createdAt: first.createdAt,
    fullName: 'pupil1',
  });

  stockPeople(store, ['local1']);
  await add('local1', { uid: ['local1', 'alias2'] });
  expect(await authenticate(store, 'local1', 'ldap local1')).toBeUndefined();
  await expect(authenticate(store, 'alias2', 'ldap local1')).rejects.toThrow('has a password of its own');
  expect(peopleIn(store.catalog).map(({ name }) => name)).toEqual(['local1', 'pupil1']);

  await slapd.kill();
  await expect(authenticate(store, 'pupil1', 'ldap pupil1')).rejects.toThrow(/^Your password cannot be checked now/);
  expect(store.lines.at(-1)).toContain('ECONNREFUSED');
  expect(await authenticate(store, 'local1', PASSWORD)).toBeDefined();
});

test('each way to find a person takes only their own password, and keeps to the filter', async (context) => {
  const { url, port, add } = await startSlapd(context);
  // slapd binds only DNs, so this stands in for Active Directory. Each pair has one length, which keeps a message whole.
  const principals = { 'pupil1@ad.school.abc': `uid=pupil1,${BASE}`, 'pupil2@ad.school.abc': `uid=pupil3,${BASE}` };
  const proxy = await listen((socket) => {
    const upstream = connect(port, '127.0.0.1').on('error', () => {});
    upstream.pipe(socket);
    const toDn = (bytes) => bytes.toString('latin1').replace(/pupil\d@ad\.school\.abc/, (name) => principals[name]);
    socket.on('data', (bytes) => upstream.write(toDn(bytes), 'latin1')).on('close', () => upstream.destroy());
  });
  await add('pupil3');
  const byPrincipal = { bindAs: '{name}@ad.school.abc', base: BASE };
  const ask = (way, name, password) =>
    askDirectory(
      { ...settingsFor(`ldap://127.0.0.1:${proxy.port}`, way), accountPassword: 'admin secret' },
      name,
      password,
    );
  for (const way of [BY_DN, BY_SEARCH, { base: BASE }, byPrincipal]) {
    const limited = { ...way, filter: 'departmentNumber=7a' };
    expect(await ask(limited, 'pupil1', 'ldap pupil1')).toMatchObject({ name: 'pupil1', hasLastingId: true });
    for (const password of ['', '\0', 'ldap pupil2'])
      expect(await ask(way, 'pupil1', password)).toHaveProperty('refusal');
    expect(await ask(limited, 'pupil2', 'ldap pupil2')).toHaveProperty('refusal');
    await expect(ask(way, 'pupil*', 'ldap pupil1')).rejects.toThrow('not a valid name');
  }
  expect((await ask(byPrincipal, 'pupil2', 'ldap pupil3')).refusal).toContain(
    `uid=pupil2,${BASE} failed: invalid credentials`,
  );
  for (const filter of ['(displayName=Schüler*)', '(displayName=Sch\\c3\\bcler Eins)', '(sn:caseExactMatch:=pupil1)']) {
    expect(await ask({ ...BY_DN, filter }, 'pupil1', 'ldap pupil1'), filter).toHaveProperty('id');
    expect(await ask({ ...BY_DN, filter: `(!${filter})` }, 'pupil1', 'ldap pupil1'), filter).toHaveProperty('refusal');
  }
  await add('twin', { uid: ['twin', 'pupil2'] });
  expect((await ask(BY_SEARCH, 'pupil2', 'ldap twin')).refusal).toContain('both');

  const store = openStore();
  const wrongAccount = { ...BY_SEARCH, askPassword: async () => 'wrong' };
  await expect(setDirectory(store, url, wrongAccount)).rejects.toThrow(
    `the bind as ${ADMIN} failed: invalid credentials`,
  );
  await expect(setDirectory(store, url, { base: 'dc=other' })).rejects.toThrow('no such object');
  for (const filter of ['(a=b', '(a=b))', '(uid={name})(a=b)', 'nonsense'])
    await expect(setDirectory(store, url, { base: BASE, filter })).rejects.toThrow('not an LDAP filter');
  expect(directoryOf(store.catalog)).toBeUndefined();
});

test("TLS needs the right authority and name, and the commands never show the account's password", async (context) => {
  const { url, tlsUrl, ca, caFile } = await startSlapd(context);
  const store = openStore();
  const { folder } = store;
  await expect(addPerson(store, 'pupil2', null)).rejects.toThrow('No directory is set');
  for (const [where, how] of [[tlsUrl], [url, { startTls: true }]]) {
    await expect(setDirectory(store, where, { ...BY_DN, ...how })).rejects.toThrow('Give its authority with --ca');
    const misnamed = where.replace('127.0.0.1', 'localhost');
    await expect(setDirectory(store, misnamed, { ...BY_DN, ca })).rejects.toThrow('does not match');
    await setDirectory(store, where, { ...BY_DN, ca });
    expect((await testDirectory(store, 'pupil1', async () => 'ldap pupil1')).report).toContain(
      'Their first sign-in adds the person pupil1.',
    );
  }
  const command = start(process.execPath, [
    BIN,
    '--store',
    folder,
    'directory',
    'set',
    url,
    '--ca',
    caFile,
    '--base',
    BASE,
    '--account',
    ADMIN,
  ]);
  command.child.stdin.end('admin secret\n');
  expect((await command.ended).stdout).toContain('with StartTLS');
  const shown = [await cliOk(folder, 'directory', 'show'), await cliOk(folder, 'directory', 'show', '--json')];
  expect(shown).toEqual(Array(2).fill(expect.stringContaining(ADMIN)));
  expect(shown.join()).not.toContain('secret');
  await cliOk(folder, 'person', 'import', fileWith('login,class\npupil2,7b'), '--directory');
  expect(await authenticate(store, 'pupil2', 'ldap pupil2')).toMatchObject({ class: '7b' });
  expect(await cliError(folder, 'directory', 'clear')).toContain('pupil2 cannot sign in');
  await cliOk(folder, 'directory', 'clear', '--yes');
  expect(await authenticate(store, 'pupil2', 'ldap pupil2')).toBeUndefined();
});

test('an issuing authority can be trusted without its root, and vouches for no other', async (context) => {
  needPrograms(context, 'openssl');
  const cwd = await certificates();
  const read = (name) => readFileSync(join(cwd, `${name}.pem`), 'utf8');
  for (const [name, signer] of [
    ['issuing', 'ca'],
    ['dc1', 'issuing'],
  ]) {
    const files = `-keyout ${name}-key.pem -out ${name}-cert.pem -CA ${signer}-cert.pem -CAkey ${signer}-key.pem`;
    const kind = '-x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -addext subjectAltName=IP:127.0.0.1';
    await succeed('openssl', `req ${kind} -subj /CN=${name} ${files}`.split(' '), { cwd });
  }
  const bindAt = async (name) => {
    const tls = { key: read(`${name}-key`), cert: read(`${name}-cert`) };
    const { port } = await listen(
      (socket) => socket.once('data', () => socket.end()),
      (onSocket) => createTlsServer(tls, onSocket),
    );
    return askDirectory(
      settingsFor(`ldaps://127.0.0.1:${port}`, { ...BY_DN, ca: read('issuing-cert') }),
      'pupil1',
      PASSWORD,
    );
  };
  await expect(bindAt('dc1'), 'it gets as far as the bind').rejects.toThrow('Message type: BindRequest');
  await expect(bindAt('server')).rejects.toThrow('Give its authority with --ca');
});

test("an alias is its entry, a referral is named, and OpenLDAP's policy gives its causes", async (context) => {
  const { url, admin, add } = await startSlapd(context);
  const ask = (way, name, password = `ldap ${name}`) => askDirectory(settingsFor(url, way), name, password);
  const club = `ou=club,${BASE}`;
  await admin.add(club, { objectClass: 'organizationalUnit', ou: 'club' });
  const alias = { objectClass: ['alias', 'extensibleObject'], uid: 'pupil2', aliasedObjectName: `uid=pupil2,${BASE}` };
  await admin.add(`uid=pupil2,${club}`, alias);
  await admin.add(`ou=away,${BASE}`, {
    objectClass: ['referral', 'extensibleObject'],
    ou: 'away',
    ref: `${url}/dc=away`,
  });
  for (const base of [BASE, club]) expect(await ask({ base }, 'pupil2')).toMatchObject({ dn: alias.aliasedObjectName });
  await expect(ask({ base: `ou=away,${BASE}` }, 'pupil2')).rejects.toThrow('a referral to another server');

  const pwdPolicySubentry = `cn=policy,${BASE}`;
  const rules = { pwdAttribute: 'userPassword', pwdMustChange: 'TRUE', pwdLockout: 'TRUE', pwdMaxAge: '9999' };
  await admin.add(pwdPolicySubentry, {
    objectClass: ['device', 'pwdPolicy'],
    cn: 'policy',
    pwdExpireWarning: '9999',
    ...rules,
  });
  const relax = new Control('1.3.6.1.4.1.4203.666.5.12');
  for (const [name, state, advice, forGuesser] of [
    ['reset', { pwdReset: 'TRUE' }, 'has to be changed', false],
    ['expired', { pwdChangedTime: '20200101000000Z' }, 'has expired', false],
    ['barred', { pwdAccountLockedTime: '000001010000Z' }, 'is locked', true],
  ]) {
    await add(name, { pwdPolicySubentry, ...state }, relax);
    for (const way of [BY_DN, { base: BASE }]) expect((await ask(way, name)).advice).toContain(advice);
    expect((await ask(BY_DN, name, 'guess')).advice !== undefined, name).toBe(forGuesser);
  }
  await add('warned', { pwdPolicySubentry });
  expect(await ask(BY_DN, 'warned')).toHaveProperty('id');
});

test("other directories' refusals are told apart from a wrong password, and from an outage", async () => {
  const store = openStore();
  const directory = await useDirectory(store);
  const data = (code) => [
    49,
    `80090308: LdapErr: DSID-0C09044E, comment: AcceptSecurityContext error, data ${code}, v4563`,
  ];
  for (const [result, shown] of [
    [data('532'), 'password has expired'],
    [data('773'), 'has to be changed'],
    [data('775'), 'is locked'],
    [data('533'), 'is disabled'],
    [data('701'), 'is disabled or has expired'],
    [data('530'), 'at this time'],
    [data('531'), 'refuses this account'],
    [[49, 'password expired!'], 'password has expired'],
    [[19, 'Exceed password retry limit. Please try later.'], 'is locked'],
    [[53, 'Too many failed logins.'], 'is locked'],
    [[53, 'Account (Kerberos principal) is expired'], 'is disabled or has expired'],
    [[53, ''], 'refuses this account'],
    [[53, 'Minimum SSF not met.'], 'cannot be checked'],
    [[10, ''], 'cannot be checked'],
  ]) {
    directory.result = result;
    await expect(authenticate(store, 'pupil1', PASSWORD)).rejects.toThrow(shown);
    expect(store.lines.at(-1)).toContain(result[1]);
    expect(store.lines.at(-1)).toMatch(shown === 'cannot be checked' ? /^Cannot use/ : /^The directory refuses pupil1/);
  }
  for (const result of [data('52e'), data('525')]) {
    directory.result = result;
    expect(await askDirectory(directoryOf(store.catalog), 'pupil1', PASSWORD)).toEqual({ refusal: expect.any(String) });
  }
});

test('a crowd waits its turn, with passwords of its own or with the directory', async () => {
  const store = openStore();
  await useDirectory(store);
  const names = Array.from({ length: 200 }, (_, number) => `pupil${number}`);
  stockPeople(store, names.slice(0, 100));
  const people = await Promise.all(names.map((name) => authenticate(store, name, PASSWORD)));
  expect(people.map(({ name }) => name)).toEqual(names);
});

test('a directory that stalls, hangs up or talks nonsense is an error, and gets no password before TLS', async () => {
  /** The answer to StartTLS, with a result code. */
  const answer = (request, code) => Buffer.from([0x30, 12, 2, 1, request[4], 0x78, 7, 10, 1, code, 4, 0, 4, 0]);
  const received = [];
  for (const [reply, cause] of [
    [() => {}, 'has not answered'],
    [(socket, request) => socket.write(answer(request, 0)), 'has not answered'],
    [(socket, request) => socket.write(answer(request, 2)), 'StartTLS failed'],
    [(socket) => socket.destroy(), 'StartTLS failed'],
    [(socket) => socket.end('HTTP/1.1 400 Bad Request\r\n\r\n'.repeat(9)), 'Cannot use the directory'],
  ]) {
    const { port } = await listen((socket) =>
      socket.on('data', (bytes) => received.push(bytes)).once('data', (request) => reply(socket, request)),
    );
    const timeoutSeconds = cause === 'StartTLS failed' ? 60 : 0.2;
    const settings = settingsFor(`ldap://127.0.0.1:${port}`, { ...BY_DN, startTls: true, timeoutSeconds });
    await expect(askDirectory(settings, 'pupil1', PASSWORD)).rejects.toThrow(cause);
  }
  expect(Buffer.concat(received).includes(PASSWORD)).toBe(false);
});

test('a connection that has dropped is not opened again, which would be without StartTLS', async () => {
  const { port } = await listen((socket) => socket.once('data', () => socket.end()));
  const bindTwice = (client) => client.bind(ADMIN, 'first').catch(() => client.bind(ADMIN, 'second'));
  await expect(withConnection(settingsFor(`ldap://127.0.0.1:${port}`, BY_DN), bindTwice)).rejects.toThrow(
    'it has closed the connection',
  );
});

test('settings that cannot work are refused, and another host is plain only if that is asked for', () => {
  const securityOf = (url, options) => settingsFor(url, { ...BY_DN, ...options }).security;
  expect(securityOf('ldap://ldap.school.example')).toBe('start-tls');
  expect(securityOf('ldap://ldap.school.example', { plain: true })).toBe('plain');
  expect(securityOf('ldap://[::1]:389/')).toBe('plain');
  for (const [url, options, cause] of [
    ['ldap://admin:secret@host', BY_DN, 'only a host and a port'],
    ['ldaps://host', { ...BY_DN, plain: true }, 'go with an ldap:// URL'],
    ['ldaps://host', {}, 'Say where'],
    ['ldaps://host', { bindAs: '{name}@school.example' }, 'Say where'],
    ['ldaps://host', { bindAs: ADMIN }, 'Write --bind-as like'],
    ['ldaps://host', { ...BY_DN, ca: 'text' }, 'no certificate'],
  ])
    expect(() => settingsFor(url, options)).toThrow(cause);
});
