import { once } from 'node:events';
import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect } from 'node:tls';
import { expect, test } from 'vitest';
import { loadTls, readKeys } from '../../src/server/tls-files.js';
import { createUser } from '../../src/store/operations/create-user.js';
import { certificates } from '../support/certificates.js';
import { expectBytes, fileWith, MiB, scratch, startLab } from '../support/lab.js';
import { needPrograms } from '../support/needs.js';
import { run, succeed } from '../support/programs.js';
import { CMD, OPT, optionBytes, REP, Wire } from '../support/wire.js';

const KEY = 'ab'.repeat(32);
const keyFile = (key = KEY) => fileWith(`other:${'cd'.repeat(32)}\nlab:${key}\n`, 'keys.psk');

async function tlsLab(files) {
  const lab = await startLab({ tls: loadTls(files) });
  for (const [name, identity] of [
    ['byKey', 'psk:lab'],
    ['byCert', 'x509:pc1'],
  ]) {
    await createUser(lab.store, name, { group: 'apps' }, { access: { addresses: [], identities: [identity] } });
  }
  return lab;
}

async function upgrade(wire, options) {
  expect((await wire.option(OPT.startTls))[0].type).toBe(REP.ack);
  wire.socket = connect({ socket: wire.socket, rejectUnauthorized: false, ...options }).on('error', () => {});
  await once(wire.socket, 'secureConnect');
  return wire;
}

const withKey = (key = KEY) => ({ pskCallback: () => ({ identity: 'lab', psk: Buffer.from(key, 'hex') }) });

test.for(['x509', 'psk'])(
  'QEMU and libnbd read and write over %s, as the identity that it proves',
  async (kind, context) => {
    needPrograms(context, 'openssl', 'qemu-io', 'nbdcopy', 'nbdinfo');
    const [folder, psk] = [await certificates(), keyFile()];
    const { server, apps } = await tlsLab({ certificates: folder, psk, verifyPeer: true });
    const { port } = server.address;
    const [own, other] = kind === 'psk' ? ['byKey', 'byCert'] : ['byCert', 'byKey'];

    const credentials =
      kind === 'psk' ? `tls-creds-psk,username=lab,dir=${join(psk, '..')}` : `tls-creds-x509,dir=${folder}`;
    const qemu = (name) => [
      '--object',
      `${credentials},id=tls,endpoint=client`,
      '--image-opts',
      `driver=nbd,host=127.0.0.1,port=${port},export=${name},tls-creds=tls`,
      '-c',
      'write -P 7 0 256k',
    ];
    await succeed('qemu-io', qemu(own));
    expect((await run('qemu-io', qemu(other))).stderr).toContain(`The disk ${other} may not be opened by`);

    const uri = (name) =>
      kind === 'psk'
        ? `nbds://lab@127.0.0.1:${port}/${name}?tls-psk-file=${psk}`
        : `nbds://127.0.0.1:${port}/${name}?tls-certificates=${folder}`;
    const copy = join(scratch(), 'copy.raw');
    await succeed('nbdcopy', [uri(own), copy]);
    expectBytes(readFileSync(copy), apps.fill(7, 0, MiB / 4));
    const { exports } = JSON.parse(await succeed('nbdinfo', ['--list', '--json', uri('')]));
    expect(exports.map((each) => each['export-name'])).toEqual(['alpha', 'beta', own]);
  },
);

test('required TLS reveals nothing in the clear', async () => {
  const { server } = await tlsLab({ psk: keyFile() });
  const wire = await Wire.greet(server.address);
  for (const option of [OPT.list, OPT.structured, 999])
    expect((await wire.option(option))[0].type).toBe(REP.tlsRequired);
  expect((await wire.go('alpha'))[0].type).toBe(REP.tlsRequired);
  wire.send(optionBytes(OPT.exportName, Buffer.from('alpha')));
  expect(await wire.closed()).toHaveLength(0);
});

test('optional TLS serves open disks in the clear, and forgets at the upgrade what was agreed before it', async () => {
  const { server, apps } = await tlsLab({ psk: keyFile(), mode: 'on' });
  expect((await server.connect('alpha')).sizeBytes).toBe(MiB);
  await expect(server.connect('byKey')).rejects.toThrow('without a TLS identity');
  const wire = await Wire.greet(server.address);
  await wire.option(OPT.structured);
  await upgrade(wire, withKey());
  expect((await wire.option(OPT.startTls))[0].type).toBe(REP.invalid);
  await wire.go('byKey');
  expectBytes((await wire.request(CMD.read, 0, MiB)).data, apps);
  wire.socket.destroy();
});

test('a key works under TLS 1.2 too, and a wrong one under neither version', async () => {
  const { server, store } = await tlsLab({ psk: keyFile() });
  const old = { maxVersion: 'TLSv1.2', ciphers: 'PSK' };
  expect(await (await upgrade(await Wire.greet(server.address), { ...withKey(), ...old })).list()).toContain('byKey');
  for (const version of [old, {}]) {
    await expect(
      upgrade(await Wire.greet(server.address), { ...withKey('00'.repeat(32)), ...version }),
    ).rejects.toThrow();
  }
  await expect.poll(() => store.lines.filter((line) => line.includes('TLS failed')).length).toBe(2);
});

test('a certificate from another authority proves nothing', async (context) => {
  needPrograms(context, 'openssl');
  const [ours, theirs] = [await certificates(), await certificates()];
  const forged = {
    cert: readFileSync(join(theirs, 'client-cert.pem')),
    key: readFileSync(join(theirs, 'client-key.pem')),
  };
  const lenient = await tlsLab({ certificates: ours });
  expect(await (await upgrade(await Wire.greet(lenient.server.address), forged)).list()).toEqual(['alpha', 'beta']);
  const strict = await tlsLab({ certificates: ours, verifyPeer: true });
  for (const options of [forged, {}]) {
    await expect(
      upgrade(await Wire.greet(strict.server.address), options).then((wire) => wire.list()),
    ).rejects.toThrow();
  }

  const mismatched = join(scratch(), 'tls');
  mkdirSync(mismatched);
  copyFileSync(join(ours, 'server-cert.pem'), join(mismatched, 'server-cert.pem'));
  expect(() => loadTls({ certificates: mismatched })).toThrow('server-key.pem: there is no such file');
  copyFileSync(join(theirs, 'server-key.pem'), join(mismatched, 'server-key.pem'));
  await expect(tlsLab({ certificates: mismatched })).rejects.toThrow('certificate and key cannot be used');
});

test('a revoked certificate proves nothing', async (context) => {
  needPrograms(context, 'openssl');
  const cwd = await certificates();
  const client = { cert: readFileSync(join(cwd, 'client-cert.pem')), key: readFileSync(join(cwd, 'client-key.pem')) };
  writeFileSync(join(cwd, 'index'), '');
  writeFileSync(
    join(cwd, 'ca.cnf'),
    '[ca]\ndefault_ca=own\n[own]\ndatabase=index\ndefault_md=sha256\ndefault_crl_days=2\n',
  );
  const authority = (...args) =>
    succeed('openssl', ['ca', '-config', 'ca.cnf', '-cert', 'ca-cert.pem', '-keyfile', 'ca-key.pem', ...args], { cwd });
  const admitted = async () => {
    await authority('-gencrl', '-out', 'ca-crl.pem');
    const { server } = await tlsLab({ certificates: cwd });
    return (await (await upgrade(await Wire.greet(server.address), client)).list()).includes('byCert');
  };
  expect(await admitted()).toBe(true);
  await authority('-revoke', 'client-cert.pem');
  expect(await admitted()).toBe(false);
});

test('options sent in the clear behind STARTTLS are not taken for secure ones', async () => {
  const wire = await Wire.greet((await tlsLab({ psk: keyFile() })).server.address);
  wire.send(optionBytes(OPT.startTls), optionBytes(OPT.list));
  await wire.optionReplies(OPT.startTls);
  expect((await wire.closed()).toString('latin1')).not.toContain('alpha');
});

test('a key file is read as editors save it, and a bad line is named without its secret', () => {
  const path = keyFile();
  const text = `\ufeff# keys\r\n\r\n lab : ${KEY.toUpperCase()} \r\n`;
  for (const bytes of [Buffer.from(text), Buffer.from(text, 'utf16le'), Buffer.from(text, 'utf16le').swap16()]) {
    writeFileSync(path, bytes);
    expect(readKeys(path)).toEqual(new Map([['lab', Buffer.from(KEY, 'hex')]]));
  }
  for (const [content, cause] of [
    [`\nlab:${KEY}x`, /^Line 2 of \S+ is not NAME:KEY, with the key in hexadecimal.$/],
    ['lab:abcd', 'a key of 2 bytes'],
    [`a:${KEY}\na:${KEY}`, 'a second key'],
    ['', 'no keys'],
  ]) {
    writeFileSync(path, content);
    expect(() => readKeys(path)).toThrow(cause);
  }
  expect(() => loadTls({ mode: 'require' })).toThrow('TLS needs --tls-certificates');
});
