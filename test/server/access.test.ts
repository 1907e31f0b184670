import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { objectionTo } from '../../src/store/access.js';
import { createUser } from '../../src/store/operations/create-user.js';
import { readServerFile } from '../../src/store/server-file.js';
import { eventually, fileWith, filled, MiB, scratch, startLab } from '../support/lab.js';
import { longTest } from '../support/long.js';
import { needNamespaces, needPrograms } from '../support/needs.js';
import { BIN, cliError, cliOk, run, serveProcess } from '../support/programs.js';
import { OPT, REP, Wire } from '../support/wire.js';

test('address rules decide who may open a disk, ask about it, or see it listed', async () => {
  const { server, store } = await startLab();
  await createUser(store, 'kiosk', { image: 'base' }, { access: { addresses: ['127.0.1.0/24'], identities: [] } });
  const [outside, inside] = await Promise.all(
    ['127.0.0.1', '127.0.1.9'].map((localAddress) => Wire.greet(server.address, { localAddress })),
  );
  expect(await outside.list()).toEqual(['alpha', 'beta']);
  for (const option of [OPT.info, OPT.go]) {
    const [{ type, data }] = await outside.go('kiosk/token', option);
    expect([type, data.toString()]).toEqual([REP.policy, 'The disk kiosk may not be opened from 127.0.0.1.']);
  }
  expect(await inside.list()).toEqual(['alpha', 'beta', 'kiosk']);
  expect((await inside.go('kiosk')).at(-1).type).toBe(REP.ack);
});

test('a caller must meet both lists, in either address family', () => {
  const access = { addresses: ['192.0.2.7', '2001:db8::/32', 'fe80::/10'], identities: ['psk:lab'] };
  const objection = (address, identity) => objectionTo({ address, identity }, access);
  for (const address of ['192.0.2.7', '2001:db8::5', 'fe80::1%eth0'])
    expect(objection(address, 'psk:lab')).toBeUndefined();
  expect(objection('192.0.2.8', 'psk:lab')).toBe('from 192.0.2.8');
  expect(objection('192.0.2.7')).toBe('without a TLS identity');
  expect(objection('192.0.2.7', 'x509:lab')).toBe('by "x509:lab"');
});

test('rules that are changed by command hold on a running server', async () => {
  const store = scratch();
  await cliOk(store, 'user', 'create', 'pc', '--blank', '1M', '--allow', '127.0.0.2');
  const server = await serveProcess(store);
  await expect(server.connect('pc')).rejects.toThrow('may not be opened from 127.0.0.1');
  await server.connect('pc', { localAddress: '127.0.0.2' });
  await cliOk(store, 'user', 'set', 'pc', '--allow', 'any');
  await expect(server.connect('pc')).rejects.toThrow('in use by the machine at 127.0.0.2');
  expect(await cliOk(store, 'user', 'disconnect', 'pc')).toContain('closed: 1');
  expect((await server.connect('pc')).sizeBytes).toBe(MiB);
  expect(await cliError(store, 'user', 'set', 'pc', '--allow', '10.0.0.0/33')).toContain('not an address or a range');
  expect(await cliError(store, 'user', 'set', 'pc', '--identity', 'pc')).toContain('Write psk:NAME');
});

test('everything in a store is private to its owner, and the admin listener wants its token', async () => {
  const store = join(scratch(), 'store');
  await cliOk(store, 'image', 'import', 'base', fileWith(filled(MiB, 1)));
  await cliOk(store, 'user', 'create', 'pc', '--image', 'base');
  await (await (await serveProcess(store)).connect('pc')).write(0, filled(1, 2));
  await eventually(() => expect(readdirSync(store)).toContain('spare-catalog.db'));
  const names = ['', ...readdirSync(store, { recursive: true })];
  expect(names).toHaveLength(24);
  for (const name of names) expect(statSync(join(store, name)).mode & 0o077, name).toBe(0);

  const { url, token } = readServerFile(store);
  const status = async (headers) => (await fetch(`${url}/api/stats`, { headers })).status;
  expect([
    await status({}),
    await status({ authorization: 'Bearer x' }),
    await status({ authorization: `Bearer ${token}` }),
  ]).toEqual([401, 401, 200]);
});

longTest('listening beyond loopback warns of the open disks, and works with IPv6 off', async (context) => {
  needPrograms(context, 'ip');
  needNamespaces(context);
  const store = scratch();
  await cliOk(store, 'user', 'create', 'open', '--blank', '1M');
  await cliOk(store, 'user', 'create', 'guarded', '--blank', '1M', '--allow', '192.0.2.0/24');
  // In a network namespace with loopback alone, "every address" reaches nobody else.
  const script = `ip link set lo up; echo 1 > /proc/sys/net/ipv6/conf/all/disable_ipv6
    for flags in "" "--listen :10809"; do
      "$@" serve $flags > "$OUT" & server=$!
      for try in $(seq 300); do grep -q Admin "$OUT" && break; sleep 0.1; done
      [ -z "$flags" ] || "$@" user create late --blank 1M
      kill $server; wait $server || exit 1; cat "$OUT"; : > "$OUT"
    done`;

  const env = { ...process.env, OUT: fileWith('') };
  const { status, stdout, stderr } = await run(
    'unshare',
    ['-rn', 'sh', '-c', script, 'sh', process.execPath, BIN, '--store', store],
    { env },
  );
  expect(status, stderr).toBe(0);
  expect(stdout).toContain('Listening on 127.0.0.1:10809\nAdmin on http://127.0.0.1:10810');
  expect(stderr.match(/^Warning: .* these disks: [^.]*/gm).map((line) => line.split(': ').at(-1))).toEqual([
    'open',
    'late',
  ]);
});
