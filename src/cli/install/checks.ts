// What must be true of the host before `glassdisk install` changes anything.
import { existsSync, readdirSync, realpathSync, statSync } from 'node:fs';
import { isIPv4 } from 'node:net';
import { networkInterfaces } from 'node:os';
import { dirname, join } from 'node:path';
import { GlassdiskError } from '../../base/errors.js';
import { quote } from '../../base/names.js';
import type { HostAndPort } from '../../nbd/address.js';
import { checkBackupFolder } from '../../store/backup/destination.js';
import type { Store } from '../../store/store.js';
import { contentsOf } from './files.js';
import { findAccount, type Listener } from './host.js';
import { ACCOUNT, STORE } from './installation.js';

/** Settings of dnsmasq that go well with glassdisk's. Packages such as libvirt and LXC add them. */
const HARMLESS_SETTINGS = /^(bind-interfaces|bind-dynamic|except-interface|conf-dir|log-[a-z]+)\b/;

export interface NeededPort extends HostAndPort {
  readonly protocol: 'tcp' | 'udp';
  readonly purpose: string;
  /** The process that may have the port, since it will be restarted. */
  readonly ownPid: number;
}

export function checkRootAndSystemd(): void {
  if (process.geteuid?.() !== 0) throw new GlassdiskError('Only root can install glassdisk. Run this with sudo.');
  if (!existsSync('/run/systemd/system'))
    throw new GlassdiskError('This host does not run systemd. Start the server yourself, with: glassdisk serve');
}

/** The network interface that has the address. */
export function deviceOf(address: string): string {
  const own = Object.entries(networkInterfaces()).flatMap(([device, addresses = []]) =>
    addresses.flatMap((each) => (each.family === 'IPv4' && !each.internal ? [{ device, address: each.address }] : [])),
  );
  const found = own.find((each) => each.address === address);
  // An alias such as eth0:1 is the same device.
  if (found) return found.device.replace(/:.*/, '');
  const listed = own.map((each) => `${each.address} (${each.device})`).join(', ');
  throw new GlassdiskError(
    `${quote(address)} is not ${isIPv4(address) ? 'an address at which machines can reach this host' : 'an IPv4 address'}. ` +
      (listed ? `This host has ${listed}.` : 'This host has none on a network card that is plugged in.'),
  );
}

export const isEveryAddress = (host: string): boolean => ['', '*', '0.0.0.0', '::'].includes(host);

export function checkPortsAreFree(needed: readonly NeededPort[], found: readonly Listener[], device: string): void {
  for (const { protocol, host, port, purpose, ownPid } of needed) {
    const rival = found.find(
      (each) =>
        each.protocol === protocol &&
        each.port === port &&
        (each.device ?? device) === device &&
        (each.host === host || isEveryAddress(each.host) || isEveryAddress(host)) &&
        !each.pids.includes(ownPid),
    );
    if (!rival) continue;
    const holder = rival.program ? `${rival.program} (process ${rival.pids[0]})` : 'another program';
    const otherwise = purpose === 'dnsmasq' ? 'leave network boot to it with --no-dnsmasq' : 'configure another port';
    throw new GlassdiskError(
      `${protocol.toUpperCase()} port ${port} is needed for ${purpose}, but ${holder} has it. Stop that, or ${otherwise}.`,
    );
  }
}

/** glassdisk's configuration turns dnsmasq's DNS off and makes it a DHCP proxy, which would break any other use of it. */
export function checkDnsmasqIsUnused(ownFile: string, servesDns: boolean): void {
  const folder = dirname(ownFile);
  const others = (existsSync(folder) ? readdirSync(folder) : [])
    .filter((name) => !/^[.#]|(~|\.dpkg-(dist|old|new))$/.test(name))
    .map((name) => join(folder, name))
    .filter((path) => path !== ownFile && statSync(path, { throwIfNoEntry: false })?.isFile());
  const isSetting = (line: string): boolean => /^[a-z]/.test(line) && !HARMLESS_SETTINGS.test(line);
  const used = ['/etc/dnsmasq.conf', ...others].find((path) =>
    contentsOf(path)
      ?.split('\n')
      .some((line) => isSetting(line.trim())),
  );
  const isResolver = servesDns && /^nameserver\s+(127\.0\.0\.1|::1)\s*$/m.test(contentsOf('/etc/resolv.conf') ?? '');
  if (!used && !isResolver) return;
  const remedy = used
    ? 'Add --no-dnsmasq, and merge in what "glassdisk dnsmasq" prints.'
    : 'Name another there. If resolvconf writes that file, set DNSMASQ_EXCEPT=lo in /etc/default/dnsmasq and restart dnsmasq.';
  throw new GlassdiskError(
    `dnsmasq ${used ? `has settings of its own in ${used}` : 'is the name server in /etc/resolv.conf'}, and glassdisk's ` +
      `settings would turn its DNS off. ${remedy}`,
  );
}

/** Goes by owners and modes, since the account may not exist yet. */
export async function checkAccountCanRead(path: string): Promise<void> {
  const ids = await findAccount();
  for (let each = realpathSync(path); each !== '/'; each = dirname(each)) {
    const found = statSync(each);
    const shift = found.uid === ids?.uid ? 6 : found.gid === ids?.gid ? 3 : 0;
    const [bit, letter] = found.isDirectory() ? [1, 'x'] : [4, 'r'];
    if (!(found.mode & (bit << shift)))
      throw new GlassdiskError(
        `The account ${ACCOUNT} could not read ${each}. Allow that with: chmod o+${letter} ${each}`,
      );
  }
}

export async function checkBackup(store: Store, folder: string, warn: (line: string) => void): Promise<void> {
  const parent = dirname(folder);
  if (!statSync(parent, { throwIfNoEntry: false })?.isDirectory())
    throw new GlassdiskError(`There is no folder ${parent}. Mount the disk for the backup there first.`);
  checkBackupFolder(store, folder, store.catalog.setting<string>('backupId'));
  await checkAccountCanRead(parent);
  const fileSystemOf = (path: string): number => statSync(existsSync(path) ? path : dirname(path)).dev;
  if (fileSystemOf(folder) === fileSystemOf(STORE))
    warn(`${folder} is on the same file system as the store, so one failed disk would take both. Is its disk mounted?`);
}
