import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { AlertShell } from '../../src/admin/alert-shell.js';
import { Alert, Alerts } from '../../src/admin/alerts.js';
import { findingAbout, statusOf } from '../../src/server/status.js';
import { noteRun } from '../../src/store/catalog/backups.js';
import {
  eventually,
  fileWith,
  holdTimeouts,
  layerFile,
  openStore,
  scratch,
  serveWhole,
  stockStore,
} from '../support/lab.js';
import { cli, cliError, serveProcess } from '../support/programs.js';

const MINUTE = 60_000;
const DAY = 24 * 60;
const warning = (message) => ({ level: 'warning', topic: 'space', message, advice: 'Act.' });
const low = (free) => warning(`Disk space is low: the store's file system has ${free} free of 1 TiB.`);
const read = (path) => readFileSync(path, 'utf8');

/** `at` looks once, at that minute, and says whether the command ran. */
function rig() {
  const shell = { run: vi.fn(async () => undefined), close() {} };
  const lines = [];
  const alert = new Alert('space', shell, (line) => lines.push(line));
  const at = async (minute, ...findings) => {
    shell.run.mockClear();
    await alert.check(
      async () => findings.map((each) => (typeof each === 'function' ? each() : each)),
      minute * MINUTE,
    );
    return shell.run.mock.calls.length > 0;
  };
  return { shell, lines, at };
}

function shellFor(command, limitSeconds) {
  const shell = new AlertShell('space', command, limitSeconds);
  onTestFinished(() => shell.close());
  return shell;
}

test('a command runs when trouble begins or changes in kind, and daily, but not for a new figure', async () => {
  const { at } = rig();
  expect(await at(0)).toBe(false);
  expect(await at(1, { ...low('2 GiB'), level: 'note' })).toBe(false);
  expect(await at(2, low('1.5 GiB'))).toBe(true);
  expect(await at(3, low('900 MiB'))).toBe(false);
  // It hovers at the limit.
  expect(await at(4)).toBe(false);
  expect(await at(5, low('2 GiB'))).toBe(false);
  const full = { ...warning('The disk is full.'), level: 'problem' };
  expect(await at(6, full)).toBe(true);
  expect(await at(7, low('70 MiB'))).toBe(false);
  expect(await at(5 + DAY, full)).toBe(false);
  expect(await at(6 + DAY, full)).toBe(true);
  expect(await at(70 + DAY)).toBe(false);
  expect(await at(71 + DAY, full)).toBe(true);
});

test('one more damaged disk is news, and one fewer is not', async () => {
  const { at } = rig();
  const damaged = (count) =>
    findingAbout(
      Array.from({ length: count }, (_, index) => `pc${index}`),
      warning('These are damaged'),
    )[0];
  expect([await at(0, damaged(30)), await at(1, damaged(31)), await at(2, damaged(2))]).toEqual([true, true, false]);
  expect([await at(3, warning('lab-1 is bad.')), await at(4, warning('lab-2 is bad.'))]).toEqual([true, true]);
});

test('a command that fails is logged, and tried again ever less often until it succeeds', async () => {
  const { at, shell, lines } = rig();
  shell.run.mockResolvedValue({ cause: 'exited with 1', output: 'no route' });
  const ran = [];
  for (let minute = 0; minute < 200; minute++) if (await at(minute, low('1 GiB'))) ran.push(minute);
  expect(ran).toEqual([0, 5, 15, 35, 75, 135, 195]);
  expect(lines[0]).toBe(
    'The command of on-low-space exited with 1. It is tried again in 5 minutes. Its last output was: no route',
  );
  shell.run.mockResolvedValue(undefined);
  expect([await at(255, low('1 GiB')), await at(400, low('1 GiB'))]).toEqual([true, false]);
});

test('a store that cannot be checked twice in a row is trouble too', async () => {
  const { at, lines } = rig();
  const fail = () => {
    throw new Error('malformed');
  };
  const ran = [await at(0, fail), await at(1), await at(2, fail), await at(3, fail), await at(4, fail)];
  expect(ran).toEqual([false, false, false, true, false]);
  expect(lines[0]).toBe('Cannot check the store for on-low-space: malformed');
});

test("the message reaches the command as data, and the server's secrets do not", async () => {
  const folder = scratch();
  vi.stubEnv('GLASSDISK_ORIGIN_TOKEN', 'secret');
  const shell = shellFor(`cd ${folder}\ncat > input; env | grep -E '^GLASSDISK_(TOP|LEV|MES|ADV|ORI)' | sort > env`);
  const odd = `'"; $(touch ${folder}/ran) \`false\` * \\n \\c %s é`;
  expect(await shell.run([warning(odd), warning('Two\nlines\0.')])).toBeUndefined();
  expect(read(join(folder, 'input'))).toBe(`${odd}\nAct.\n\nTwo lines?.\nAct.\n`);
  expect(read(join(folder, 'env'))).toBe(
    `GLASSDISK_ADVICE=Act.\nGLASSDISK_LEVEL=warning\nGLASSDISK_MESSAGE=${odd} Two lines?.\nGLASSDISK_TOPIC=space\n`,
  );
  expect(existsSync(join(folder, 'ran'))).toBe(false);
});

test('a command that fails, floods or hangs is bounded, and the next one runs', async () => {
  const script = fileWith('', 'alert.sh');
  const outcome = (shell, text) => {
    writeFileSync(script, text);
    return shell.run([warning('x'.repeat(200_000))]);
  };
  const shell = shellFor(`. ${script}`);
  expect(await outcome(shell, 'echo a; echo b >&2; exit 3')).toEqual({ cause: 'exited with 3', output: 'a b' });
  expect(await outcome(shell, 'no-such-program')).toMatchObject({ cause: 'exited with 127' });
  const flood = await outcome(shell, 'yes');
  expect(flood.cause).toBe('printed too much');
  expect(flood.output.length).toBeLessThanOrEqual(500);
  expect(await outcome(shell, 'true')).toBeUndefined();

  const hung = await outcome(shellFor(`. ${script}`, 1), "trap '' TERM; tail -f /dev/null & wait");
  expect(hung.cause).toBe('was ended after 1 s');
});

test('a shell that has died is replaced, and closing one waits for no command', async () => {
  const shell = shellFor('true');
  const { child } = shell.shell;
  child.kill('SIGKILL');
  await eventually(() => expect(child.stdout.readable).toBe(false));
  expect(await shell.run([warning('Low.')])).toBeUndefined();

  const path = join(scratch(), 'running');
  const slow = shellFor(`touch ${path}; while [ -e ${path} ]; do sleep 0.05; done`);
  const running = slow.run([warning('Low.')]);
  await eventually(() => expect(existsSync(path)).toBe(true));
  slow.close();
  expect((await running).cause).toContain('did not finish');
});

test('each topic gets what status says about it, at the first look', async () => {
  const [store, folder] = [openStore(), scratch()];
  await stockStore(store);
  vi.spyOn(store.space, 'warning', 'get').mockReturnValue('Disk space is low.');
  noteRun(store.catalog, { folder: '/backup', startedAt: new Date().toISOString() }, 'No room.');
  rmSync(layerFile(store, 'user', 'alpha', 'map'));
  const { findings } = await statusOf(store, []);
  const about = (name) => findings.find(({ topic }) => topic === name);

  holdTimeouts();
  const command = `cat >> ${folder}/$GLASSDISK_TOPIC`;
  await serveWhole(store, { alerts: { backup: command, damage: command, space: command } });
  vi.advanceTimersByTime(5000);
  for (const topic of ['backup', 'damage', 'space'])
    await eventually(() => expect(read(join(folder, topic))).toBe(`${about(topic).message}\n${about(topic).advice}\n`));
});

test('the whole status is found every few minutes, and only for damage', async () => {
  holdTimeouts();
  for (const [commands, looks] of [
    [{ damage: 'true' }, 3],
    [{}, 0],
  ]) {
    const alerts = new Alerts(openStore(), commands);
    const status = vi.fn(async () => ({ findings: [] }));
    alerts.watch(status);
    await vi.advanceTimersByTimeAsync(11 * MINUTE);
    alerts.stop();
    await vi.advanceTimersByTimeAsync(11 * MINUTE);
    expect(status).toHaveBeenCalledTimes(looks);
  }
});

test('test-alerts has the server try the commands of its configuration', async () => {
  const { folder } = openStore();
  const path = join(scratch(), 'mail');
  const config = fileWith(`on-damage: cat > ${path}\non-low-space: echo refused; exit 7\n`, 'glassdisk.yaml');
  expect(await cliError(folder, 'test-alerts')).toContain('No server is running');
  expect(await cliError(folder, 'serve', '--check', '--on-damage', ' ')).toContain('must be a command');
  await serveProcess(folder, '--config', config);
  expect(await cli(folder, 'test-alerts')).toMatchObject({
    status: 1,
    stdout: 'The command of on-damage succeeded.\nThe command of on-low-space exited with 7.\n',
  });
  expect(read(path)).toBe('This is a test of on-damage.\nNothing needs doing.\n');
});

test('a request cannot name a command', async () => {
  const server = await serveWhole(openStore());
  const { body } = await server.api('/api/alerts/test', { onDamage: 'true', command: 'true' });
  expect(body.error).toContain('no command for alerts');
});
