import { appendFileSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { hashPassword } from '../../src/base/passwords.js';
import { addAdministrator } from '../../src/store/catalog/administrators.js';
import { beginChange, describeActor, readChanges } from '../../src/store/change-log.js';
import { MiB, openStore, scratch, serveWhole, stockStore } from '../support/lab.js';
import { cli, cliError, cliOk } from '../support/programs.js';

const BY = { kind: 'token', address: '127.0.0.1' };

test('each change is on record once, with who made it and no secret, and none fails for want of the log', async () => {
  const store = openStore();
  const { folder } = store;
  await stockStore(store);
  addAdministrator(store.catalog, 'maria', await hashPassword('correct horse', { ln: 4, r: 8, p: 1 }));
  const server = await serveWhole(store);
  const { token } = (await server.api('/api/sign-in', { name: 'maria', password: 'correct horse' })).body;
  const asMaria = { authorization: `Bearer ${token}`, 'x-glassdisk-command': token };
  await server.api(`/api/users/alpha/reset?token=${token}&/list`, { force: true, password: 'correct horse' }, asMaria);
  await server.api('/api/policy', { policy: 'lur' });
  await server.api('/api/policy', { policy: 'lru' }, { authorization: '' });
  await server.api('/api/ab/list', {});
  await cliOk(folder, 'user', 'reset', 'beta', '--yes');
  await cliOk(folder, 'user', 'reset', 'beta', '--dry-run');
  await cliError(folder, 'recover');
  await cliError(folder, 'user', 'delete', 'a\u009b2J\nb', 'nbd://me:horse@lab.invalid/');

  const me = { kind: 'command', name: userInfo().username };
  expect(JSON.parse(await cliOk(folder, 'changes', '--json'))).toMatchObject([
    {
      by: { kind: 'administrator', name: 'maria', address: '127.0.0.1' },
      action: 'POST /api/users/alpha/reset {"force":true,"password":"…"}',
      outcome: 'done',
    },
    { by: BY, action: 'POST /api/policy {"policy":"lur"}', outcome: 'failed' },
    { by: me, action: 'user reset beta --yes', outcome: 'done' },
    { by: me, action: 'recover', outcome: 'failed' },
    { by: me, outcome: 'failed' },
  ]);
  expect(await cliOk(folder, 'changes', '--last', '1')).toMatch(
    /^TIME.*\n.* on the host +failed +user delete "a\?2J\\nb" .*\n$/,
  );
  expect(describeActor({ kind: 'command', name: 'root', sudoUser: 'tom' })).toBe('tom as root on the host');
  const path = join(folder, 'changes', '1.jsonl');
  for (const secret of [token, server.token, 'horse']) expect(readFileSync(path, 'utf8')).not.toContain(secret);
  expect(statSync(path).mode & 0o777).toBe(0o600);

  rmSync(join(folder, 'changes'), { recursive: true });
  writeFileSync(join(folder, 'changes'), '');
  expect((await server.api('/api/policy', { policy: 'lru' })).status).toBe(200);
  expect(store.lines.at(-1)).toMatch(/the admin token from 127.0.0.1: \/api\/policy. The log of changes is missing/);
  expect(await cli(folder, 'policy', 'set', 'arc')).toMatchObject({
    status: 0,
    stderr: expect.stringContaining('The log of changes is missing'),
  });
});

test("a report goes on record without a URL's password or a script's output, and a refused list without its cause", async () => {
  const store = openStore();
  const end = await beginChange(store.folder, BY, 'rebuild');
  await end('failed', [
    'Cannot read nbd://me:horse@lab.invalid/.\n  echo horse',
    '  echo horse',
    'Nothing was changed.',
  ]);
  const { api } = await serveWhole(store);
  expect((await api('/api/people/import', { text: 'login,class\nmy horse!,7a' })).body.error).toContain('horse');
  expect((await api('/api/changes')).body.map(({ what }) => what)).toEqual([
    ['Cannot read nbd://…@lab.invalid/.', 'Nothing was changed.'],
    ['POST /api/people/import {"text":"…"}'],
  ]);
});

test('a change that never ends stays on record, and a torn line takes no other with it', async () => {
  const folder = scratch();
  await beginChange(folder, BY, 'killed');
  appendFileSync(join(folder, 'changes', '1.jsonl'), '{"format":2}\n{"format":1,"id":"');
  await beginChange(folder, BY, 'x'.repeat(5000));
  expect(await readChanges(folder)).toMatchObject({
    changes: [{ action: 'killed', outcome: 'unfinished' }, { action: `${'x'.repeat(4000)}…` }],
    unreadLines: 2,
  });
});

test('writers that find the last file full lose nothing, and drop only the oldest', async () => {
  const folder = scratch();
  const logs = join(folder, 'changes');
  mkdirSync(logs);
  for (let number = 1; number <= 16; number++)
    writeFileSync(join(logs, `${number}.jsonl`), number === 16 ? ' '.repeat(MiB) : '');
  const actions = Array.from({ length: 20 }, (_, index) => `${index}`);
  await Promise.all(actions.map(async (action) => (await beginChange(folder, BY, action))('done')));
  expect(new Set(readdirSync(logs))).toEqual(new Set(Array.from({ length: 16 }, (_, at) => `${at + 2}.jsonl`)));
  const { changes } = await readChanges(folder);
  expect(changes.map(({ action, outcome }) => outcome + action).sort()).toEqual(
    actions.map((each) => `done${each}`).sort(),
  );
});
