// Machines on loopback addresses of their own, which fetch from the boot listener and connect as real ones do.
import { request } from 'node:http';
import { text } from 'node:stream/consumers';
import { setMachine } from '../../../src/store/catalog/machines.js';
import { createUser } from '../../../src/store/operations/create-user.js';
import { importImage } from '../../../src/store/operations/import-image.js';
import { extFile, kernels, SYSTEM } from '../../support/disks.js';
import { openStore, serveWhole } from '../../support/lab.js';
import { cliOk } from '../../support/programs.js';
import { OPT, REP, Wire } from '../../support/wire.js';

/** The start of an ELF file for x86-64. */
const PERL = Buffer.from(`\x7fELF${'\0'.repeat(14)}\x3e\0`, 'latin1');

const hexOf = (typed) => Buffer.from(typed).toString('hex');

export const argumentOf = (script, name) => new RegExp(`glassdisk\\.${name}=(\\S+)`).exec(script)?.[1];

/** An image `base`, and the machines from pc1 on. `said` is all that the server has logged. */
export async function startClassroom(context, rules, options, machines = 2) {
  const said = [];
  const store = openStore(undefined, { log: (line) => said.push(line), note: (...note) => said.push(note) });
  const image = extFile(context, { ...SYSTEM, 'usr/bin/perl': PERL, ...kernels('boot', '6.1.0-18-amd64') });
  await importImage(store, 'base', image);
  const room = { store, said, image, gd: (...args) => cliOk(store.folder, ...args) };
  for (let number = 1; number <= machines; number++) {
    const [name, address, mac] = [`pc${number}`, `127.0.1.${number}`, `52:54:00:00:00:0${number}`];
    const access = { addresses: [address], identities: [], guarded: true, ...rules };
    await createUser(store, name, { image: 'base' }, { volatile: true, access });
    setMachine(store.catalog, { mac, user: name });
    room[name] = machineIn(room, address, `/machines/${mac.replaceAll(':', '-')}`);
  }
  room.server = await serveWhole(store, options);
  return room;
}

function machineIn(room, localAddress, folder) {
  const fetchText = (path, { body, ...options } = {}) =>
    new Promise((resolve, reject) =>
      request(room.server.bootUrl + path, { localAddress, ...options }, (response) => resolve(text(response)))
        .on('error', reject)
        .end(body),
    );
  const open = async (name, option = OPT.go) => {
    const wire = await Wire.greet(room.server.address, { localAddress });
    const { type, data } = (await wire.go(name, option)).at(-1);
    if (type !== REP.ack) throw new Error(`${data}`);
    return wire;
  };
  const post = (path, body) => fetchText(path, { method: 'POST', body, headers: { 'content-type': 'text/plain' } });
  return {
    folder,
    fetchText,
    open,
    script: () => fetchText(`${folder}/script`),
    signIn: (name, password, path = `${folder}/sign-in`) =>
      fetchText(path, { auth: [name, password].map(hexOf).join(':') }),
    choose: (menu, index) => fetchText(/chain --replace --autofree (\S+\/)\$\{choice\}/.exec(menu)[1] + index),
    /** These two are how the second initrd does it. */
    ask: (name, password, path = `${folder}/ask`) => post(path, `${name}\n${password}`),
    answer: (menu, index) => post(/^choice (\S+\/)0 /m.exec(menu)[1] + index, ''),
    /** Opens the disks that a script names. */
    async boot(script) {
      const [root, home] = ['export', 'home'].map((name) => argumentOf(script, name));
      return { root, home, rootWire: await open(root), homeWire: home && (await open(home)) };
    },
  };
}
