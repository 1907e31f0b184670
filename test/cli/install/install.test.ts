// The whole command runs in namespaces, with the real server, dnsmasq and openssl, and a stand-in for systemd.
import { X509Certificate } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { withSettings } from '../../../src/cli/config-file.js';
import { checkPortsAreFree } from '../../../src/cli/install/checks.js';
import { chooseConfiguration } from '../../../src/cli/install/configuration.js';
import { generateFile } from '../../../src/cli/install/files.js';
import { eventually, GiB, scratch } from '../../support/lab.js';
import { longTest } from '../../support/long.js';
import { needNamespaces, needPrograms, skipBecause } from '../../support/needs.js';
import { outputOf, start } from '../../support/programs.js';

const PASSWORD = 'correct horse';

async function freshHost(context) {
  needNamespaces(context);
  needPrograms(context, 'dnsmasq', 'ip', 'ss', 'mke2fs', 'openssl', 'nsenter');
  if (!existsSync('/usr/lib/ipxe')) skipBecause(context, 'ipxe is not installed');
  const folder = scratch();
  const script = ['sh', 'test/cli/install/host.sh', process.cwd(), process.execPath, folder];
  const { child, output, ended } = start('unshare', ['-rnmp', '--kill-child', '--mount-proc', ...script]);
  await Promise.race([eventually(() => expect(output.stdout).toBe('ready\n')), ended]);
  expect(output.stderr).toBe('');
  const ns = `/proc/${child.pid}/ns`;
  const enter = ['--preserve-credentials', '-t', `${child.pid}`, '-U', '-n', '-m', `--pid=${ns}/pid_for_children`];
  const env = { PATH: '/opt/bin:/usr/bin:/bin', HOME: '/mnt/home' };
  const sh = (line) => {
    const glassdisk = 'glassdisk() { node /opt/glassdisk/dist/cli/bin.cjs "$@"; }';
    const shell = start('nsenter', [...enter, 'sh', '-c', `${glassdisk}; ${line}`], { env });
    shell.child.stdin.on('error', () => {}).end(`${PASSWORD}\n`);
    return shell.ended;
  };
  return {
    sh,
    ok: async (line) => outputOf(await sh(line), [line]),
    etc: (path) => join(folder, 'etc', path),
  };
}

longTest(
  'it finishes what a killed run began, is found by later commands, and changes one setting',
  async (context) => {
    const { sh, ok, etc } = await freshHost(context);
    const install = 'glassdisk install 192.0.2.1';
    await ok('echo restart glassdisk.service > /run/kill-at');
    expect(await sh(`umask 077; ${install} --cache 1M --backup /mnt/backup`)).toMatchObject({ status: 137 });

    const printed = await ok(install);
    expect(printed).not.toMatch(/create the account|self-signed/);
    expect(printed).toContain('https://192.0.2.1:10810/ and sign in as admin');
    const certificate = new X509Certificate(readFileSync(etc('glassdisk/cert.pem')));
    expect(printed).toContain(certificate.fingerprint256);
    expect(certificate.ca).toBe(false);
    expect(await ok('cd /etc; stat -c %a glassdisk.yaml glassdisk glassdisk/key.pem')).toBe('644\n755\n640\n');
    const signIn = `fetch('https://192.0.2.1:10810/api/sign-in', { method: 'POST', headers: { 'content-type': 'application/json' },
    body: JSON.stringify({ name: 'admin', password: '${PASSWORD}' }) }).then(({ status }) => console.log(status))`;
    expect(await ok(`NODE_EXTRA_CA_CERTS=/etc/glassdisk/cert.pem node -e "${signIn}"`)).toBe('200\n');
    expect(await ok('glassdisk changes')).toMatch(/done +install 192.0.2.1\n.* done +Backed up to .*keys are in/);

    const backupCommand = () => ok('grep ^ExecStart= /etc/systemd/system/glassdisk-backup.service');
    expect(await backupCommand()).toMatch(/ backup "\/mnt\/backup"\n$/);
    expect(readFileSync(etc('glassdisk.yaml'), 'utf8')).toContain('snapshot-every: 1d\nsnapshot-keep: 7\n');
    await ok(`sed -i 's/every: 1d/every: never/' /etc/glassdisk.yaml; ${install} --keep 0`);
    expect(await ok(install)).not.toMatch(/snapshot|- write|- note/);
    expect(await backupCommand()).toMatch(/ backup "\/mnt\/backup" --keep 0\n$/);
    expect(readFileSync(etc('glassdisk.yaml'), 'utf8')).toContain('snapshot-every: never\n');

    writeFileSync(etc('glassdisk.yaml'), '# mine\ngrace: 5\n', { flag: 'a' });
    const changed = await ok(`${install} --iscsi --no-backup`);
    expect(changed).toMatch(/- restart glassdisk.service.*\n- check that dnsmasq.service answers\n/);
    expect(readFileSync(etc('glassdisk.yaml'), 'utf8')).toMatch(
      /cache: 1MiB\n.*# mine\ngrace: 5\niscsi: 0.0.0.0:3260\n$/s,
    );
    expect(readdirSync(etc('systemd/system'))).toEqual(['glassdisk.service']);
    expect(await ok(`${install} --dry-run`)).toMatch(/^(Would check that \S+ answers.\n){2}Nothing was changed.\n$/);

    // A store that root already has stays the one that its commands use.
    await ok('mkdir -p ~/.local/share; cp -r /mnt/backup ~/.local/share/glassdisk');
    expect((await sh('glassdisk dashboard')).stderr).toContain('No server is running on /mnt/home/.local/share');
  },
);

test('it changes nothing before all checks pass, and quotes the log of a service that fails', async (context) => {
  const { sh, ok, etc } = await freshHost(context);
  const listing = () => ok('ls -R /etc /var/lib /mnt; cat /etc/passwd');
  writeFileSync(etc('dnsmasq.d/site.conf'), 'dhcp-range=192.0.2.100,192.0.2.200\n');
  const before = await listing();
  for (const [line, cause] of [
    ['192.0.2.9', 'This host has 192.0.2.1 (eth0).'],
    ['192.0.2.1', 'dnsmasq has settings of its own in /etc/dnsmasq.d/site.conf'],
    ['192.0.2.1 --no-dnsmasq --backup /var/lib/glassdisk', 'is the store itself'],
    ['192.0.2.1 --keep 3', '--keep needs --backup.'],
    ['192.0.2.1 --backup /mnt/backup --keep 1w', 'a whole number of days'],
    ['192.0.2.1 --no-dnsmasq < /dev/null', 'Standard input must have one line'],
  ])
    expect(await sh(`glassdisk install ${line}`)).toEqual({
      status: 1,
      stdout: '',
      stderr: expect.stringContaining(cause),
    });
  expect(await listing()).toBe(before);

  // dnsmasq is not running, so only its next start would take the host's DNS away.
  writeFileSync(etc('resolv.conf'), '# Generated by resolvconf\nnameserver 192.0.2.53\n');
  const advice = expect.stringContaining('Set DNSMASQ_EXCEPT=lo');
  expect(await sh('glassdisk install 192.0.2.1')).toMatchObject({ status: 1, stderr: advice });
  expect(await sh('glassdisk dnsmasq 192.0.2.1')).toMatchObject({ status: 0, stderr: advice });
  await ok(`mkdir /etc/default; echo 'DNSMASQ_EXCEPT="lo"' > /etc/default/dnsmasq`);

  await ok('rm /etc/dnsmasq.d/site.conf; echo log-no-such-thing > /etc/dnsmasq.d/typo.conf');
  const { stderr } = await sh('glassdisk install 192.0.2.1 --cache 1M');
  expect(stderr).toMatch(/^glassdisk: Cannot start dnsmasq.service.* bad option at line 1 of \S+typo.conf.*again.\n$/);
});

test('a generated file is replaced, and an edited one only when asked, with a copy kept', () => {
  const path = join(scratch(), 'unit');
  const warnings = [];
  const generate = (text, overwrite) =>
    generateFile(path, text, { overwrite, warn: (line) => warnings.push(line) }).map(({ run }) => run()).length;
  writeFileSync(path, 'by hand\n');
  expect(() => generate('one\n')).toThrow('was not written by this command');
  expect([generate('by hand\n'), generate('one\n'), generate('one\n')]).toEqual([1, 1, 0]);
  writeFileSync(path, 'edit\n', { flag: 'a' });
  const edited = readFileSync(path, 'utf8');
  expect(generate('one\n')).toBe(0);
  expect(warnings).toEqual([`${path} has been edited, and is left as it is.`]);
  expect(() => generate('two\n')).toThrow('has been edited, and would be replaced');
  expect(() => generate(undefined)).toThrow('has been edited, and would be removed');
  generate('two\n', true);
  expect(readFileSync(path, 'utf8')).toMatch(/^#.*\ntwo\n$/);
  generate(undefined);
  expect(readdirSync(dirname(path)).map((name) => readFileSync(join(dirname(path), name), 'utf8'))).toEqual([edited]);
});

test("the configuration keeps the administrator's keys, spelling and comments", () => {
  const changes = { cache: '4MiB', 'iscsi-chap': undefined, boot: '0.0.0.0:1' };
  expect(withSettings('# lab\nCache: 1G # small\niscsiChap: a\ntls: off\n', changes)).toBe(
    '# lab\nCache: 4MiB # small\ntls: off\nboot: 0.0.0.0:1\n',
  );
  expect(withSettings('{"grace": 5}', changes)).toBe('{"grace": 5, cache: 4MiB, boot: 0.0.0.0:1}\n');
  expect(withSettings('', changes)).toBe('cache: 4MiB\nboot: 0.0.0.0:1\n');
  const address = { host: '192.0.2.1', port: 1 };
  const byHand = { store: '/var/lib/glassdisk', listen: [address], boot: address, admin: address, cache: GiB };
  expect(chooseConfiguration(byHand, {})).toMatchObject({ certificate: undefined });
  const changesFor = (now) => chooseConfiguration({ ...byHand, ...now }, {}).changes;
  expect(changesFor({})).toEqual({ 'snapshot-every': '1d', 'snapshot-keep': '7' });
  expect(changesFor({ snapshotKeep: 3 })).toEqual({ 'snapshot-every': '1d' });
  for (const snapshotEvery of [0, 3600]) expect(changesFor({ snapshotEvery })).toEqual({});
  expect(() => chooseConfiguration({ store: '/srv/disks' }, {})).toThrow('names the store /srv/disks');
  expect(() => chooseConfiguration({ standby: true }, {})).toThrow('is for a standby');
});

test('a port counts as taken only if another process has it where it is needed', () => {
  const needed = { protocol: 'tcp', host: '192.0.2.1', port: 10809, purpose: 'NBD', ownPid: 7 };
  const rival = { protocol: 'tcp', host: '*', port: 10809, program: 'nbd-server', pids: [8] };
  const check = (change) => () => checkPortsAreFree([needed], [{ ...rival, ...change }], 'eth0');
  for (const change of [{}, { host: '192.0.2.1' }, { device: 'eth0' }])
    expect(check(change)).toThrow('TCP port 10809 is needed for NBD, but nbd-server (process 8) has it.');
  for (const change of [{ pids: [7] }, { protocol: 'udp' }, { host: '127.0.0.1' }, { device: 'virbr0' }, { port: 1 }])
    expect(check(change)).not.toThrow();
});
