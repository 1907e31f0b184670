import { expect, test } from 'vitest';
import { readMachineList } from '../../../src/netboot/machines/machine-list.js';
import { machinesIn, macIn } from '../../../src/store/catalog/machines.js';
import { fileWith, openStore, stockStore } from '../../support/lab.js';
import { cliError, cliOk } from '../../support/programs.js';

const [ONE, TWO] = ['52:54:00:0a:bb:01', '52:54:00:0a:bb:02'];

test('a MAC address is read however it is written', () => {
  for (const text of ['52-54-00-0A-BB-01', '5254.000a.bb01', '5254000ABB01', '525400-0abb01', ' 52:54:0:a:bb:1 '])
    expect(macIn(text), text).toBe(ONE);
  for (const text of ['52:54:00:0a:bb', '52:54:00:0a:bb:0g', '5254000abb0', '192.0.2.1', ''])
    expect(macIn(text), text).toBeUndefined();
});

test.for([
  ['plain', `mac,user\n${ONE},pc1\n${TWO},pc2\n`],
  [
    'from Excel in Europe',
    `\uFEFFsep=;\r\nRoom 12;;\r\n;;\r\nName;MAC Address;Notes\r\npc1;${ONE};"a;\r\nb, c"\r\npc2;${TWO};\r\n;;\r\n`,
  ],
  ['as Unicode text', Buffer.from(`\uFEFFHostname\tMAC\r\npc1\t${ONE}\r\npc2\t${TWO}`, 'utf16le')],
  ['in Latin-1', Buffer.from(`MAC,User,Name\r${ONE},pc1,Salle \xe9\r${TWO},pc2,x\r`, 'latin1')],
  ['without headings', `# room 12\npc1, "${ONE}"\npc2, "${TWO}"\n`],
  ['as /etc/ethers', `${ONE}   pc1\n${TWO} pc2\n`],
  ['kept as text', `mac,user\n"=""5254000abb01""",pc1\nmac,user\n'5254000abb02,pc2\n`],
])('a list %s', async ([, text]) => {
  expect((await readMachineList(fileWith(text))).machines).toMatchObject([
    { mac: ONE, user: 'pc1' },
    { mac: TWO, user: 'pc2' },
  ]);
});

test('a list makes the users that it lacks, and can be imported again', async () => {
  const store = openStore();
  await stockStore(store);
  const list = fileWith(
    `mac,user,image,volatile,room\n${ONE},pc1,,,a\n${TWO},pc2,base,no,b\n52:54:00:00:00:03,alpha,,,\n`,
  );
  const add = () =>
    cliOk(store.folder, 'machine', 'import', list, '--group', 'apps', '--volatile', '--allow', '192.0.2.0/24');
  expect(await add()).toBe('Registered 3 machines.\nCreated disks pc1, pc2.\n');
  expect(await add()).toBe('Registered 3 machines.\n');
  expect(store.catalog.users()).toMatchObject([
    { name: 'alpha', volatile: false },
    { name: 'beta' },
    { name: 'pc1', group: 'apps', volatile: true, access: { addresses: ['192.0.2.0/24'] } },
    { name: 'pc2', group: null, volatile: false },
  ]);
  expect(await cliError(store.folder, 'machine', 'add', ONE, 'beta')).toContain(
    'boots pc1. To give it beta instead, add --reassign',
  );
  await cliOk(store.folder, 'machine', 'add', ONE, 'beta', '--reassign');
  await cliOk(store.folder, 'machine', 'remove', TWO.toUpperCase());
  await cliOk(store.folder, 'user', 'delete', 'alpha', '-y');
  expect(JSON.parse(await cliOk(store.folder, 'machine', 'list', '--json'))).toEqual([{ mac: ONE, user: 'beta' }]);
});

test('one bad row is named, and nothing is registered', async () => {
  const store = openStore();
  await stockStore(store);
  for (const [row, cause] of [
    ['5.25401E+11,pc2', 'line 3: "5.25401E+11" is not a MAC address. A spreadsheet seems'],
    [`${TWO},pc 2`, 'line 3: "pc 2" is not a valid disk name'],
    [`${TWO},=cmd()`, 'not a valid disk name'],
    [`${ONE},pc2`, `line 3: ${ONE} is listed for both pc1 and pc2`],
    [`${TWO},pc2,gone`, 'line 3: There is no group named "gone"'],
    [`${TWO},pc2,,perhaps`, 'neither yes nor no'],
  ]) {
    const list = fileWith(`mac,user,group,volatile\n${ONE},pc1\n${row}\n`);
    expect(await cliError(store.folder, 'machine', 'import', list, '--image', 'base')).toContain(cause);
  }
  for (const [text, cause] of [
    ['', 'no MAC addresses'],
    ['PK\x03\x04', '.xlsx'],
    [`${ONE},pc1,room1\n`, 'which column'],
    [`${ONE},pc1\n`, 'give --group or --image'],
  ])
    expect(await cliError(store.folder, 'machine', 'import', fileWith(text))).toContain(cause);
  expect(machinesIn(store.catalog)).toEqual([]);
  expect(store.catalog.users()).toHaveLength(2);
});
