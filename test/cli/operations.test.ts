import { statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { eventually, fileWith, scratch } from '../support/lab.js';
import { needPrograms } from '../support/needs.js';
import { BIN, cliError, cliOk, run, start, succeed } from '../support/programs.js';

test('a configuration file sets what flags do not, with paths from its own folder, for every command', async () => {
  const settings = `# the lab
store: disks
listen: [127.0.0.1:0, unix:nbd.sock]
socket-mode: 0640
socket-group: ${process.getgid()}
admin: 127.0.0.1:0
cache: 1 GiB
policy: cpcs
param: {sigma: 0.2}
shadow: [lru, arc]
record: yes
record_limit: 2M
tls: off
tlsVerifyPeer: false
`;
  const path = fileWith(Buffer.from(`\uFEFF${settings.replaceAll('\n', '\r\n')}`, 'utf16le'), 'lab.yaml');
  const server = start(process.execPath, [BIN, 'serve', '--config', path, '--cache', '1MiB']);
  await eventually(() => expect(server.output.stdout, server.output.stderr).toContain('Admin on'));
  const env = { ...process.env, GLASSDISK_CONFIG: path };
  expect(JSON.parse(await succeed(process.execPath, [BIN, 'stats', '--json'], { env }))).toMatchObject({
    cacheBlocks: 256,
    policyLabel: 'cpcs:sigma=0.2',
    shadows: { policies: [{ label: 'lru' }, { label: 'arc' }] },
    recording: { folder: join(dirname(path), 'disks', 'traces'), limitBytes: 2 ** 21 },
  });
  expect(statSync(join(dirname(path), 'nbd.sock')).mode & 0o777).toBe(0o640);
});

test('a mistake in it is named by its key and cause', async () => {
  const [store, path] = [scratch(), join(scratch(), 'lab.yaml')];
  const check = ['serve', '--check', '--config', path];
  expect(await cliError(store, ...check)).toContain('there is no such file');
  for (const [text, cause] of [
    ['grace: 5\ncahce: 1G', 'line 2: There is no key "cahce". The keys are: store, listen'],
    ['cache: lots', 'line 1: cache: "lots" is not a size'],
    ['cache: 900T', 'cache: A cache of 900 TiB is more than'],
    ['cache:', 'cache: it has no value'],
    ['cache: [1G, 2G]', 'cache: it takes one value, not a list'],
    ['cache: 1G\nCache: 2G', 'line 2: Cache: it is set twice'],
    ['listen: 10809', 'listen: Write it as HOST:PORT'],
    ['socket-mode: 680', 'socket-mode: Write it as three octal digits'],
    ['socket-mode: 660', 'need --listen unix:PATH'],
    ['listen: unix:a\nsocket-group: no-such-group', 'socket-group: Cannot find the group "no-such-group"'],
    ['tls: always', 'tls: Allowed choices are off, on, require'],
    ['tls-verify-peer: 2', 'tls-verify-peer: it must be true or false'],
    ['tls-psk: gone.psk', /tls-psk: .*gone.psk/],
    ['policy: best', 'policy: There is no policy named "best"'],
    ['param: {sigma: 7}', 'param: Parameter sigma of cpcs+ must be'],
    ['shadow: opt', 'shadow: opt looks into the future'],
    ['cache = 1G', 'line 1: Write each setting as KEY: VALUE'],
    ['a: 1\n\tb: [', 'line '],
  ]) {
    writeFileSync(path, text);
    expect(await cliError(store, ...check), text).toMatch(cause);
  }
  for (const text of ['', '# nothing yet\n', '{"cache": "1G", "grace": 5}']) {
    writeFileSync(path, text);
    expect(await cliOk(store, ...check)).toBe('The options are valid.\n');
  }
});

test('systemd accepts the units for a nightly backup, whatever the folder is called', async (context) => {
  needPrograms(context, 'systemd-analyze');
  const folder = scratch();
  const service = await cliOk(folder, 'systemd', '--backup', '/backup/100% of $it');
  expect(service).toContain('backup "/backup/100%% of $$it"\n');
  expect(service).toMatch(/^Nice=10\nIOSchedulingPriority=7$/m);
  expect(await cliOk(folder, 'systemd', '--backup', '/backup', '--keep', 0)).toContain('backup "/backup" --keep 0\n');
  expect(await cliError(folder, 'systemd', '--keep', 3)).toContain('--keep needs --backup');
  expect(service).toContain('RequiresMountsFor="/backup/100%% of $it"\n');
  const paths = ['service', 'timer'].map((kind) => join(folder, `glassdisk-backup.${kind}`));
  writeFileSync(paths[0], service);
  writeFileSync(paths[1], await cliOk(folder, 'systemd', '--backup-timer'));
  expect(await run('systemd-analyze', ['verify', ...paths])).toMatchObject({ status: 0, stderr: '' });
  expect(await cliError(folder, 'systemd', '--backup', '/a\nUser=root')).toContain('cannot name the folder');
});

test('systemd accepts the unit, and finds it well confined', async (context) => {
  needPrograms(context, 'systemd-analyze');
  const unit = await cliOk(scratch(), 'systemd');
  expect(unit).toContain(`ExecStart="${process.execPath}" "${BIN}" serve`);
  // It outlasts an address that comes late, without spinning.
  expect(unit).toMatch(/^StartLimitIntervalSec=0$.*^\[Service\]$.*^RestartSec=2$/ms);
  const path = fileWith(unit, 'glassdisk.service');
  expect(await run('systemd-analyze', ['verify', path])).toMatchObject({ status: 0, stderr: '' });
  expect(await succeed('systemd-analyze', ['security', '--offline=true', '--threshold=20', path])).toContain(
    'non-root user',
  );
});
