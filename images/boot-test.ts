// Boots Debian with its root on glassdisk, through the kernel's NBD client. Run it as `npm run test:boot`.
import assert from 'node:assert/strict';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { glassdisk, serveStore } from '../native-free-bench/processes.js';
import { Guest } from './guest.js';

const BUILD = fileURLToPath(new URL('build', import.meta.url));
const store = mkdtempSync(join(tmpdir(), 'glassdisk-boot-'));
process.on('exit', () => rmSync(store, { recursive: true, force: true }));
process.on('SIGINT', () => process.exit(130));

const show = (...args: string[]): boolean => process.stdout.write(glassdisk(store, ...args));

async function logIn(guest: Guest, what: string): Promise<Guest> {
  const startMs = Date.now();
  await guest.logIn();
  console.log(`${what}: logged in after ${Math.round((Date.now() - startMs) / 1000)} s`);
  return guest;
}

async function expectOutput(guest: Guest, command: string, wanted: RegExp): Promise<void> {
  const output = await guest.run(command);
  console.log(`  # ${command}\n  ${output}`);
  assert.match(output, wanted);
}

show('image', 'import', 'debian', join(BUILD, 'debian.raw'));
show('group', 'create', 'tools', '--image', 'debian', '--from', join(BUILD, 'tools.raw'));
for (const name of ['pc1', 'pc2']) show('user', 'create', name, '--group', 'tools');

let server = await serveStore(store, 'pc1');
let guest = await logIn(new Guest(BUILD, `${server.uri}/first`), 'pc1');
await expectOutput(guest, 'findmnt -no SOURCE /', /^\/dev\/nbd0$/);
await expectOutput(guest, 'hello', /^Hello, world!$/);
await expectOutput(guest, 'echo kept | tee /root/note', /^kept$/);
await guest.reboot();
await logIn(guest, 'pc1 after a reboot');
await expectOutput(guest, 'cat /root/note', /^kept$/);
await guest.powerOff();
show('stats');
await server.stop();

server = await serveStore(store, 'pc1');
guest = await logIn(new Guest(BUILD, `${server.uri}/second`), 'pc1 after a server restart');
await expectOutput(guest, 'cat /root/note', /^kept$/);
await expectOutput(guest, 'fstrim -v /', /trimmed/);
await expectOutput(guest, 'dmesg | grep -ciE "I/O error|EXT4-fs error"', /^0$/);
await guest.powerOff();

guest = await logIn(new Guest(BUILD, new URL('pc2', server.uri).href), 'pc2');
await expectOutput(guest, 'cat /root/note', /No such file/);
await expectOutput(guest, 'hello', /^Hello, world!$/);
await guest.powerOff();
await server.stop();

show('user', 'list');
show('check');
console.log('The boot test passed.');
