// Machines behind a router, in namespaces, with the real server, snmpd and dnsmasq.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { planDnsmasq } from '../../../src/netboot/dnsmasq.js';
import { PASSWORD, stockHome, stockPeople } from '../../people/stock.js';
import { BLOCK, eventually, filled, scratch } from '../../support/lab.js';
import { needNamespaces, needPrograms } from '../../support/needs.js';
import { BIN, cliError, outputOf, start } from '../../support/programs.js';
import { argumentOf, startClassroom } from './classroom.js';

const ROOM = '198.51.100.0/24';
const CARD = '52:54:00:00:00:01';
const NEW_LEASE =
  'ip address flush eth0; ip address add 198.51.100.150/24 dev eth0; ip route add default via 198.51.100.1';
/** Sends iPXE's DHCPDISCOVER, and prints the offers and the Wake-on-LAN packets that come. */
const PXE_CARD = String.raw`
  const header = Buffer.alloc(236);
  header.write('01010600' + '12345678' + '00008000', 'hex');
  header.write('525400000001', 28, 'hex');
  const options = '\x63\x82\x53\x63' + '\x35\x01\x01' + '\x3c\x09PXEClient' + '\x4d\x04iPXE' + '\x5d\x02\0\0' + '\xff';
  const dhcp = dgram.createSocket('udp4', (offer) => console.log(offer.toString('latin1'))).bind(68, () => {
    dhcp.setBroadcast(true);
    dhcp.send([header, Buffer.from(options, 'latin1')], 67, '255.255.255.255');
  });
  dgram.createSocket('udp4', (packet) => console.log('woken', packet.toString('hex'))).bind(9, () => console.log('listening'));`;
const node = process.execPath;

/** `on` starts a program on the server, the router or a machine. */
async function startRooms(context, ...programs) {
  needNamespaces(context);
  needPrograms(context, 'ip', 'nsenter', ...programs);
  const { child, output, ended } = start('unshare', ['-rnm', 'sh', 'test/admin/boot/rooms.sh']);
  await Promise.race([eventually(() => expect(output.stdout).toBe('ready\n')), ended]);
  expect(output.stderr).toBe('');
  const folder = scratch();
  const env = { ...process.env, SNMPCONFPATH: folder, SNMP_PERSISTENT_DIR: join(folder, 'state'), MIBS: '' };
  const enter = ['--preserve-credentials', '-t', `${child.pid}`, '-U', '-n', '-m'];
  const on = (host, ...words) =>
    start('nsenter', [...enter, ...(host === 'server' ? [] : ['ip', 'netns', 'exec', host]), ...words], { env });
  return {
    ok: async (...words) => outputOf(await on(...words).ended, words),
    write: (name, text) => writeFileSync(join(folder, name), text),
    folder,
    async daemon(sign, ...words) {
      const daemon = on(...words);
      const check = () => expect(daemon.output.stdout + daemon.output.stderr).toContain(sign);
      await Promise.race([eventually(check), daemon.ended]);
      check();
      return daemon;
    },
  };
}

/** The store of a classroom whose machines have a rule for their room's network, and no server. */
async function storeOfRoom(context) {
  const room = await startClassroom(context, { signIn: true, addresses: [ROOM] });
  await room.server.stopAll();
  return room;
}

test('behind a router, a machine signs in under a range rule, and cannot pass for another', async (context) => {
  const { ok, daemon, write } = await startRooms(context, 'snmpd', 'snmpbulkwalk', 'nbdinfo');
  const { store, gd } = await storeOfRoom(context);
  stockPeople(store, ['pupil1']);
  await stockHome(store, 'pupil1', filled(BLOCK, 1));
  write('snmpd.conf', 'createUser lab SHA first-secret AES second-secret\nrouser lab priv .1.3.6.1.2.1.4.22\n');
  write(
    'snmp.conf',
    'defSecurityName lab\ndefSecurityLevel authPriv\ndefAuthType SHA\ndefAuthPassphrase first-secret\n' +
      'defPrivType AES\ndefPrivPassphrase second-secret\n',
  );
  const snmpd = await daemon('NET-SNMP version', 'router', 'snmpd', '-f', '-Lo', '192.0.2.254');
  const flags = '--listen 0.0.0.0:10809 --boot 0.0.0.0:10811 --cache 1M --router 192.0.2.254'.split(' ');
  const server = await daemon('Network boot', 'server', node, BIN, '--store', store.folder, 'serve', ...flags);
  const fetchAt = (host, path, headers = {}) => {
    const request = `fetch('http://192.0.2.1:10811/machines/${path}', ${JSON.stringify({ headers })})`;
    return ok(host, node, '-e', `${request}.then((reply) => reply.text()).then(console.log)`);
  };
  const login = ['pupil1', PASSWORD].map((typed) => Buffer.from(typed).toString('hex')).join(':');
  const script = await fetchAt('pc1', `${CARD}/sign-in`, { authorization: `Basic ${btoa(login)}` });
  expect(script, server.output.stderr).toContain('glassdisk.person=pupil1');
  const open = (name) => ok('pc1', 'nbdinfo', '--size', `nbd://192.0.2.1/${argumentOf(script, name)}`);
  await open('export');

  // Asking for pc1's script would sign its person out.
  const restart = (host) => fetchAt(host, `${CARD}/script`);
  expect(await restart('pc2')).toContain(`cannot tell that 198.51.100.102 is ${CARD}, since no router says so.`);
  expect(await restart('laptop')).toContain('may not be opened from 203.0.113.101');
  await gd('disk', 'set', 'pc1', '--allow', 'any');
  expect(await restart('laptop')).toContain('glassdisk disk set pc1 --allow RANGE');
  await open('home');

  await gd('disk', 'set', 'pc1', '--allow', ROOM);
  await ok('pc1', 'sh', '-ec', NEW_LEASE);
  expect(await restart('pc1')).toMatch(/^login /m);

  await snmpd.kill();
  expect(await restart('pc2')).toContain('The router 192.0.2.254 cannot be asked');
  await gd('disk', 'set', 'pc1', '--allow', '198.51.100.150');
  expect(await restart('pc1')).toMatch(/^login /m);
  const stderr = expect.stringContaining('Cannot read the ARP table of the router 192.0.2.254.');
  expect(await server.kill('SIGTERM')).toMatchObject({ status: 0, stderr });
});

test('a relay brings a machine its boot file, and a wake reaches the network that its disk allows', async (context) => {
  const { ok, daemon, write, folder } = await startRooms(context, 'dnsmasq');
  const { store } = await storeOfRoom(context);
  const { configuration } = await planDnsmasq({ host: '192.0.2.1', port: 10811 }, { tftpRoot: folder });
  write('dnsmasq.conf', `${configuration}dhcp-range=198.51.100.0,proxy,255.255.255.0\n`);
  const dnsmasq = ['dnsmasq', '--no-daemon', '--user=root', '--group=', '--leasefile-ro', '--port=0'];
  await daemon('TFTP root', 'server', ...dnsmasq, `--conf-file=${join(folder, 'dnsmasq.conf')}`);
  await daemon('DHCP relay', 'router', ...dnsmasq, '--conf-file=/dev/null', '--dhcp-relay=198.51.100.1,192.0.2.1');
  const card = await daemon('listening', 'pc1', node, '-e', PXE_CARD);
  await eventually(() => expect(card.output.stdout).toContain('http://192.0.2.1:10811/boot.ipxe'));

  const report = await ok('server', node, BIN, '--store', store.folder, 'machine', 'wake', 'pc1');
  expect(report).toContain('to 192.0.2.255:9, 198.51.100.255:9.');
  await eventually(() => expect(card.output.stdout).toContain(`woken ${'ff'.repeat(6)}525400000001`));
});

test('a router must be an IPv4 address, and is of use only for booting', async () => {
  const refusal = (line) => cliError(scratch(), 'serve', '--check', ...line.split(' '));
  expect(await refusal('--boot :10811 --router 192.0.2.0/24')).toContain("is not a router's IPv4 address");
  expect(await refusal('--router 192.0.2.254')).toContain('--router needs --boot.');
});
