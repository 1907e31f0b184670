// Lists of machines as other programs write them.
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { readMachineList } from '../../../src/netboot/machines/machine-list.js';
import { fileWith } from '../../support/lab.js';

const [ONE, TWO, THREE] = ['52:54:00:0a:bb:01', '52:54:00:0a:bb:02', '52:54:00:0a:bb:03'];
const BOTH = [`${ONE} pc1`, `${TWO} pc2`];
const dashed = (mac) => mac.replaceAll(':', '-');
const bare = (mac) => mac.replaceAll(':', '');

async function read(text, options) {
  const { machines, notes } = await readMachineList(fileWith(text, 'list'), options);
  return { cards: machines.map(({ mac, user }) => `${mac} ${user}`), machines, notes: notes.join('\n') };
}

/** Each has pc1 and pc2. Then come what it is read as, and what is said to be left out. */
const SAMPLES = {
  "PowerShell's leases": [
    `#TYPE Microsoft.Management.Infrastructure.CimInstance#root/Microsoft/Windows/DHCP/DhcpServerv4Lease
"IPAddress","ScopeId","AddressState","ClientId","ClientType","Description","HostName","NapStatus","PSComputerName"
"192.0.2.5","192.0.2.0","Active","${dashed(ONE)}","Dhcp",,"pc1","FullAccess",
"192.0.2.6","192.0.2.0","InactiveReservation","${dashed(TWO)}","None","by the door","pc2","FullAccess",
"192.0.2.7","192.0.2.0","Expired","${dashed(THREE)}","Dhcp",,"old","FullAccess",
"192.0.2.8","192.0.2.0","Active","08-02-00-c0","Dhcp",,"BAD_ADDRESS","FullAccess",`,
    'a table, with the cards in column 4 ("ClientId") and the disks in column 7 ("HostName")',
    ['with a lease that has ended: line 5 ("old")', 'without a MAC address: line 6'],
  ],
  "PowerShell's table": [
    `
IPAddress   ScopeId     ClientId           Name   Type   Description
---------   -------     --------           ----   ----   -----------
192.0.2.5   192.0.2.0   ${dashed(ONE)}  pc1    Both   by the door
192.0.2.6   192.0.2.0   ${dashed(TWO)}  pc2    Both`,
    'a table',
  ],
  "the DHCP console's list": [
    `Client IP Address\tName\tLease Expiration\tType\tUnique ID\tDescription\tNetwork Access Protection
192.0.2.5\tpc1\t3/1/2025 8:00:00 AM\tDHCP\t${bare(ONE)}\t\tFull Access
192.0.2.6\tpc2\tReservation (active)\tNone\t${bare(TWO)}\t\tFull Access
192.0.2.7\t\t3/1/2025 8:00:00 AM\tDHCP\t${bare(THREE)}\t\tFull Access`,
    'a table',
    ['without a name: line 4'],
  ],
  'Export-DhcpServer': [
    `<?xml version="1.0" encoding="utf-8"?>
<DHCPServer xmlns="http://schemas.microsoft.com/windows/DHCPServer">
  <IPv4><Scopes><Scope><Name>Room 12</Name>
    <Reservations><Reservation>
      <Name>pc1</Name>
      <ClientId>${dashed(ONE)}</ClientId>
    </Reservation></Reservations>
    <Leases>
      <Lease><ClientId>${dashed(ONE)}</ClientId><HostName>other</HostName></Lease>
      <Lease><ClientId>${dashed(TWO)}</ClientId><AddressState>Active</AddressState><HostName>pc2</HostName></Lease>
      <Lease><ClientId>${dashed(THREE)}</ClientId><HostName /></Lease>
    </Leases>
  </Scope></Scopes></IPv4>
</DHCPServer>`,
    "Windows DHCP's export",
    ['without a name: line 11'],
  ],
  "netsh's dump": [
    `Dhcp Server \\\\dc1 Scope 192.0.2.0 Add iprange 192.0.2.5 192.0.2.99
Dhcp Server \\\\dc1 Scope 192.0.2.0 Add reservedip 192.0.2.5 ${bare(ONE)} "pc1" "desk #1" "BOTH"
Dhcp Server \\\\dc1 Scope 192.0.2.0 Add reservedip 192.0.2.6 ${bare(TWO)} "pc2" "" "DHCP"
Dhcp Server \\\\dc1 Scope 192.0.2.0 Add reservedip 192.0.2.7 ${bare(THREE)} "Laser printer" "" "DHCP"`,
    "netsh's output",
    ['with a name that no disk can have: line 4 ("Laser printer")'],
  ],
  "netsh's clients": [
    `Type : N - NONE, D - DHCP B - BOOTP, U - UNSPECIFIED, R - RESERVATION IP
IP Address      - Subnet Mask    - Unique ID           - Lease Expires        -Type -Name
192.0.2.5       - 255.255.255.0  - ${dashed(ONE)}   -3/1/2025 8:00:00 AM    -D-  pc1
192.0.2.6       - 255.255.255.0  -${dashed(TWO)}   - NEVER EXPIRES        -U-  pc2
No of Clients(version 4): 2 in the Scope : 192.0.2.0.`,
    "netsh's output",
  ],
  "dnsmasq's configuration": [
    `dhcp-range=192.0.2.5,192.0.2.99,12h
dhcp-host=${ONE},set:lab,192.0.2.5,pc1,infinite # by the door
#dhcp-host=${THREE},old
dhcp-host=pc2,${TWO},[2001:db8::6],45m
dhcp-host=${THREE},ignore
dhcp-host=52:54:00:*:*:*,guests
conf-dir=more`,
    'a dnsmasq configuration',
    ['that dnsmasq ignores: line 5', 'without a MAC address: line 6', 'Line 7 brings in other files'],
  ],
  "dnsmasq's hosts file": [`${ONE},192.0.2.5,pc1,12h\npc2,${TWO}`, 'a dnsmasq hosts file'],
  "dnsmasq's leases": [
    `1740816000 ${ONE} 192.0.2.5 pc1 01:${ONE}
0 ${TWO} 192.0.2.6 pc2 *
1740810000 ${ONE} 192.0.2.9 before *
1740816000 ${THREE} 192.0.2.7 * *
duid 00:01:00:01:2f:00:00:00:${ONE}
1740816000 703233 2001:db8::5 pc1 00:01:00:01:2f:00:00:00:${ONE}`,
    "dnsmasq's leases",
    ['with a later lease for the same card: line 3', 'without a name: line 4', 'without a MAC address: line 6'],
  ],
  "Kea's configuration": [
    `// Room 12
{ "Dhcp4": {
  "host-reservation-identifiers": ["hw-address", "client-id"],
  "reservations": [{ "hw-address": "${ONE}", "hostname": "pc1" }],
  /* { "hw-address": "${THREE}", "hostname": "old" } */
  "subnet4": [{ "subnet": "192.0.2.0/24", "reservations": [
    { "client-id": "01:${TWO}", "hostname": "pc2", "option-data": [{ "name": "boot-file-name", "data": "http://x/#y" }] },
    { "duid": "01:02:03:04", "hostname": "phone" },
  ] }],
  <?include "more.json"?>
} }`,
    "Kea's JSON",
    ['without a MAC address: line 8 ("phone")', 'Line 10 brings in other files'],
  ],
  "Kea's answer": [
    JSON.stringify([
      {
        arguments: {
          leases: [ONE, TWO, THREE].map((mac, at) => ({
            cltt: 1740816000,
            'hw-address': mac,
            hostname: `pc${at + 1}.`,
            state: at === 2 ? 2 : 0,
          })),
        },
        result: 0,
      },
    ]),
    "Kea's JSON",
    ['with a lease that has ended'],
  ],
  "Kea's leases": [
    `address,hwaddr,client_id,valid_lifetime,expire,subnet_id,fqdn_fwd,fqdn_rev,hostname,state,user_context
192.0.2.5,${ONE},01:${ONE},3600,1740810000,1,0,0,before,0,
192.0.2.6,${TWO},,3600,1740816000,1,0,0,pc2,0,
192.0.2.7,${THREE},,3600,1740810000,1,0,0,gone,0,
192.0.2.5,${ONE},01:${ONE},3600,1740816000,1,0,0,pc1,0,
192.0.2.7,${THREE},,0,1740811000,1,0,0,gone,0,`,
    "Kea's leases",
    ['with a lease that has ended: line 6'],
  ],
  "dhcpd's configuration": [
    `group { host pc1 { hardware ethernet ${ONE}; fixed-address 192.0.2.5; } }
host second { # by the door
  hardware ethernet ${TWO};
  option host-name "pc2";
}`,
    'an ISC dhcpd configuration',
  ],
  "dhcpd's leases": [
    [
      [5, ONE, 'active', 'pc1'],
      [6, TWO, 'active', 'pc2'],
      [7, THREE, 'active', 'gone'],
      [7, THREE, 'free', 'gone'],
    ]
      .map(
        ([host, mac, state, name]) =>
          `lease 192.0.2.${host} {\n  ends 6 2025/03/01 08:00:00;\n  binding state ${state};\n  next binding state free;\n  hardware ethernet ${mac};\n  client-hostname "${name}";\n}`,
      )
      .join('\n'),
    "ISC dhcpd's leases",
    ['with a lease that has ended: line 22'],
  ],
  "FOG's export": [
    [ONE, TWO]
      .map((mac, at) => `"${mac}","pc${at + 1}","Lab","","1","0","2025-03-01 08:00:00","fog"${',""'.repeat(20)}`)
      .join('\n'),
    "FOG's export",
  ],
  "FOG's export with headings": [`name,primac,description,imageID\npc1,${ONE},Lab,1\npc2,${TWO},Lab,1`, 'a table'],
  "a database client's table": [
    `+---+---+\n| hostName | hostMAC |\n+---+---+\n| pc1 | ${ONE} |\n| pc2 | ${TWO}\u200b |\n+---+---+`,
    'a table',
  ],
  'an inventory': [
    `Inventory 2025;;;\nAsset tag;Computer name;User;MAC (wired)\n100234567890;pc1;Ada Byron;${ONE}\n100234567891;pc2;;${TWO}`,
    'the disks in column 2 ("Computer name")',
    ['Taken as a title: line 1', 'Columns not used: "Asset tag", "User"'],
  ],
};

const SAVED_AS = {
  'UTF-16 with CRLF': (text) => Buffer.from(`\uFEFF${text.replaceAll('\n', '\r\n')}\r\n`, 'utf16le'),
  'a byte-order mark and blank lines': (text) => `\uFEFF\n${text.replaceAll('\n', '\n\n')}\n`,
  gzip: (text) => gzipSync(text),
};

describe.for(Object.entries(SAMPLES))('%s', ([, [text, title, omissions = []]]) => {
  test('is read, and what is left out is named', async () => {
    const { cards, notes } = await read(text);
    expect(cards).toEqual(BOTH);
    for (const words of [title, ...omissions]) expect(notes).toContain(words);
  });

  test('reads the same however it was saved', async () => {
    for (const [way, save] of Object.entries(SAVED_AS)) expect((await read(save(text))).cards, way).toEqual(BOTH);
  });
});

test.for(['Export-DhcpServer', "Kea's configuration", "Kea's answer", "dhcpd's leases"])(
  '%s is refused when it is cut short',
  async (name) => {
    const [text] = SAMPLES[name];
    await expect(read(text.slice(0, -1))).rejects.toThrow(/line \d+: .*cut short/);
  },
);

test('a cell or a host with several cards gives them all to one user', async () => {
  for (const text of [`"${ONE}|${TWO}","pc1","Lab","","1"`, `dhcp-host=${ONE},${TWO},pc1`])
    expect((await read(text)).cards).toEqual([`${ONE} pc1`, `${TWO} pc1`]);
});

describe('where two columns could be meant', () => {
  const inventory = `Hostname,User,Wired MAC,Wi-Fi MAC,Group\npc1,ada,${ONE},${THREE},Physics\npc2,bob,${TWO},,Physics`;

  test('both are named, and neither is guessed', async () => {
    await expect(read(inventory)).rejects.toThrow('column 3 ("Wired MAC") or column 4 ("Wi-Fi MAC")');
    await expect(read(inventory, { columns: 'mac=3' })).rejects.toThrow('column 1 ("Hostname") or column 2 ("User")');
    await expect(read(`name,mac,wifi_mac\npc1,${bare(ONE)},${bare(TWO)}`)).rejects.toThrow('column 3 ("wifi_mac")');
    await expect(read(`mac,mac,user\n${ONE},${TWO},pc1`)).rejects.toThrow('column 1 ("mac") or column 2 ("mac")');
  });

  test('a column is not taken for the names just because its words would do as names', async () => {
    for (const text of [`MAC,Room\n${ONE},Library`, `${ONE},*pc1*,Library`])
      await expect(read(text), text).rejects.toThrow('Choose one with --columns disk=COLUMN');
  });

  test('--columns chooses by heading or by number', async () => {
    const { cards, machines } = await read(inventory, { columns: 'mac=wired mac,disk=1,group=' });
    expect(cards).toEqual(BOTH);
    expect(machines[0].group).toBeUndefined();
    expect((await read(inventory, { columns: 'mac=3,mac=4,user=User' })).cards).toEqual([
      `${ONE} ada`,
      `${THREE} ada`,
      `${TWO} bob`,
    ]);
    expect((await read(`Poste;Salle;Carte\npc1;a;${ONE}\npc2;b;${TWO}`, { columns: 'user=Poste' })).cards).toEqual(
      BOTH,
    );
  });

  test('a mistake in --columns is named', async () => {
    await expect(read(inventory, { columns: 'mac=LAN' })).rejects.toThrow('no column "LAN", which --columns names');
    await expect(read(inventory, { columns: 'host=1' })).rejects.toThrow('"host=1" in --columns is not FIELD=COLUMN');
  });

  test('columns that agree are no rivals', async () => {
    expect((await read(`Name,Hostname,MAC,ClientId\npc1,PC1,${ONE},01:${ONE}`)).cards).toEqual([`${ONE} pc1`]);
  });
});

test.for([
  ['52:54:00:0a:bb,pc3', 'is not a MAC address'],
  [',pc3', 'It has no MAC address'],
  ['00:00:00:00:00:00,pc3', 'No card has the address'],
  [`${THREE},a-long-na...`, 'was shortened to fit its column'],
])('the row %j stops the list, or is left out on request', async ([row, cause]) => {
  const text = `mac,user\n${row}\n${ONE},pc1\n${TWO},pc2\n`;
  await expect(read(text)).rejects.toThrow(new RegExp(`line 2: .*${cause}.*--skip-bad-rows`));
  expect(await read(text, { skipBadRows: true })).toMatchObject({
    cards: BOTH,
    notes: expect.stringMatching(`Left out line 2: .*${cause}`),
  });
});

test.for([
  ['rows that ran together', `mac,user\n${ONE},pc1,${TWO},pc2\n`, 'line 2: it has a MAC address beyond'],
  ['a shifted row', `mac,room,user\n${ONE},Lab, west,pc1\n`, 'line 2: it has more cells than there are headings'],
  ['an open quote', `mac,user\n${ONE},"pc1\n${TWO},pc2\n`, 'line 2: a quotation mark in this row is not closed'],
  ['a long line', `mac,user\n${ONE},${'x'.repeat(20_000)}\n`, 'line 2: it is 20018 characters long'],
  ['many long lines', gzipSync(`${'a,'.repeat(5000)}\n`.repeat(2000)), 'over 16 MiB of text'],
  ['many lines', '\n'.repeat(200_001), 'over 200000 lines'],
  ['many columns', `${ONE}${',a'.repeat(600)}\n`, 'line 1: it has over 500 columns'],
  ['one wide row', `${ONE}${',a'.repeat(499)}\n${`${ONE}\n`.repeat(5000)}`, 'line 4001: the table has over'],
  ['a host of many cards', `dhcp-host=${`${ONE},`.repeat(65)}pc1\n`, 'line 1: the host has over 64 cards'],
  ['other JSON', '[{ "ClientId": "x" }]', 'JSON from any other program is not read'],
  ["PowerShell's list form", `ClientId : ${ONE}\nName     : pc1\n`, 'Use Export-Csv'],
  ['deep JSON', '[{"a":'.repeat(100), 'nested over 64 deep'],
  ['other XML', '<?xml version="1.0"?>\n<Workbook/>\n', 'it is XML or HTML'],
])('a list with %s is refused', async ([, text, cause]) => {
  await expect(read(text)).rejects.toThrow(cause);
});
