// The server's configuration file. It belongs to the administrator, so only keys that are missing or asked for are set.
import { chownSync, existsSync, mkdtempSync, realpathSync, rmSync, statSync } from 'node:fs';
import { tmpdir, totalmem } from 'node:os';
import { join } from 'node:path';
import type { CertificateFiles } from '../../admin/certificate.js';
import { DEFAULT_ADMIN_PORT } from '../../admin/service.js';
import { GlassdiskError } from '../../base/errors.js';
import { textOf } from '../../base/text/lines.js';
import { textOf as outputOf } from '../../formats/disk-images/programs.js';
import { DEFAULT_PORT } from '../../nbd/protocol.js';
import { DEFAULT_BOOT_PORT } from '../../netboot/dnsmasq.js';
import { checkCacheSize } from '../../server/disk-server.js';
import { type Address, formatAddress, type HostAndPort } from '../../transport/address.js';
import { withSettings } from '../config-file.js';
import type { ServeFlags } from '../serve-options.js';
import { PROGRAM } from '../systemd-units.js';
import { isEveryAddress } from './checks.js';
import { CERTIFICATE_FILES, type Pem } from './console-certificate.js';
import { PUBLIC, replaceFile, type Step } from './files.js';
import { findAccount } from './host.js';
import { CONFIG_FILE, STORE } from './installation.js';

const ISCSI_PORT = 3260;
const DAYS_OF_SNAPSHOTS = 7;
const MIB = 2 ** 20;
/** The rest of the memory is for the kernel's cache of users' layers, and for building images. */
const CACHE_SHARE = 1 / 4;
const CACHE_STEP_BYTES = 64 * MIB;
/** Holds the boots of many systems. A larger cache would only take longer to claim at each start. */
const MAX_CACHE_BYTES = 8192 * MIB;

/** What the file says now. */
export type Configured = Partial<ServeFlags> & { readonly store?: string };

export interface ServerWishes {
  readonly cache?: number;
  readonly iscsi?: boolean;
  readonly certificate?: CertificateFiles;
}

/** What the file will say. */
export interface Configuration {
  /** The keys to set, or with undefined to remove. */
  readonly changes: Readonly<Record<string, string | undefined>>;
  readonly listen: readonly Address[];
  readonly boot: HostAndPort;
  readonly admin: HostAndPort;
  readonly iscsi: readonly HostAndPort[];
  readonly certificate: CertificateFiles | undefined;
}

export function chooseConfiguration(now: Configured, wishes: ServerWishes): Configuration {
  if ((now.store ?? STORE) !== STORE)
    throw new GlassdiskError(
      `${CONFIG_FILE} names the store ${now.store}, but the service keeps it in ${STORE}. Move or mount it there.`,
    );
  if (now.standby) throw new GlassdiskError(`${CONFIG_FILE} is for a standby, which this command does not set up.`);
  if (wishes.cache !== undefined) checkCacheSize(wishes.cache);
  const changes: Record<string, string | undefined> = now.store ? {} : { store: STORE };
  const add = (key: string, port: number): HostAndPort => {
    const address = { host: '0.0.0.0', port };
    changes[key] = formatAddress(address);
    return address;
  };
  const listen = now.listen ?? [add('listen', DEFAULT_PORT)];
  const boot = now.boot ?? add('boot', DEFAULT_BOOT_PORT);
  const cache = wishes.cache ?? now.cache ?? cacheFor(Math.min(totalmem(), process.constrainedMemory() || Infinity));
  if (cache !== now.cache) changes.cache = cache % MIB === 0 ? `${cache / MIB}MiB` : `${cache}`;
  const iscsi = wishes.iscsi === false ? [] : (now.iscsi ?? (wishes.iscsi ? [add('iscsi', ISCSI_PORT)] : []));
  if (now.iscsi && wishes.iscsi === false) changes.iscsi = undefined;
  if (now.iscsiChap && wishes.iscsi === false) changes['iscsi-chap'] = undefined;
  const admin = now.admin ?? add('admin', DEFAULT_ADMIN_PORT);
  const { adminTlsCert: certPath, adminTlsKey: keyPath } = now;
  const present = certPath && keyPath ? { certPath, keyPath } : undefined;
  // A listener that someone has set up without TLS may have edges or a proxy that rely on that.
  const certificate = wishes.certificate || !(present ?? now.admin) ? CERTIFICATE_FILES : present;
  if (certificate && certificate.certPath !== certPath) changes['admin-tls-cert'] = certificate.certPath;
  if (certificate && certificate.keyPath !== keyPath) changes['admin-tls-key'] = certificate.keyPath;
  // To have none, the administrator writes "never", which is 0 here.
  if (now.snapshotEvery === undefined) {
    changes['snapshot-every'] = '1d';
    if (now.snapshotKeep === undefined) changes['snapshot-keep'] = `${DAYS_OF_SNAPSHOTS}`;
  }
  return { changes, listen, boot, admin, iscsi, certificate };
}

function cacheFor(memoryBytes: number): number {
  const steps = Math.max(1, Math.floor((memoryBytes * CACHE_SHARE) / CACHE_STEP_BYTES));
  return Math.min(steps * CACHE_STEP_BYTES, MAX_CACHE_BYTES);
}

/** The first of the listeners that machines can reach at `host`, under that address. */
export function reachedAt(host: string, listeners: readonly Address[]): HostAndPort | undefined {
  const ports = listeners.flatMap((each) =>
    'port' in each && each.port > 0 && (each.host === host || isEveryAddress(each.host)) ? each.port : [],
  );
  return ports.length > 0 ? { host, port: ports[0] } : undefined;
}

/** The file's next text, and the step that writes it. `nextPem` stands in for the certificate's files in the check. */
export async function configurationSteps(
  { changes }: Configuration,
  nextPem: Pem | undefined,
): Promise<{ text: string; steps: Step[] }> {
  const exists = existsSync(CONFIG_FILE);
  const before = exists
    ? await textOf(CONFIG_FILE, 'configuration')
    : '# The keys are the options of "glassdisk serve". After a change, run: systemctl restart glassdisk';
  const entries = Object.entries(changes);
  const text = entries.length > 0 ? withSettings(before, changes) : before;
  if (exists) await checkWithServe(changes, nextPem);
  if (entries.length === 0) return { text, steps: [] };
  const path = exists ? realpathSync(CONFIG_FILE) : CONFIG_FILE;
  const listed = entries.map(([key, value]) => (value === undefined ? `no ${key}` : `${key}: ${value}`)).join(', ');
  const run = (): void => replaceFile(path, text, exists ? statSync(path) : PUBLIC);
  return { text, steps: [{ what: `${exists ? 'change' : 'write'} ${CONFIG_FILE} (${listed})`, run }] };
}

/** Has the server check the file as it will be, with flags standing in for the changes. */
async function checkWithServe(changes: Configuration['changes'], nextPem: Pem | undefined): Promise<void> {
  // As the account, once the store is its own: a file that only root can read would stop a server that is running.
  const ids = await findAccount();
  const owner = ids?.uid && statSync(STORE, { throwIfNoEntry: false })?.uid === ids.uid ? ids : undefined;
  const launcher = owner ? ['setpriv', `--reuid=${owner.uid}`, `--regid=${owner.gid}`, '--init-groups'] : [];
  const folder = mkdtempSync(join(tmpdir(), 'glassdisk-'));
  try {
    const settings = { ...changes };
    for (const [part, text] of Object.entries(nextPem ?? {})) {
      settings[`admin-tls-${part}`] = join(folder, part);
      replaceFile(join(folder, part), text);
    }
    if (owner) chownSync(folder, owner.uid, owner.gid);
    const flags = Object.entries(settings).flatMap(([key, value]) => (value === undefined ? [] : [`--${key}`, value]));
    const [command, ...args] = [...launcher, ...PROGRAM, 'serve', '--check', '--config', CONFIG_FILE, ...flags];
    await outputOf({ commands: [command], packages: 'util-linux' }, args, {
      what: 'The server would not start',
      omit: 'glassdisk: ',
    });
  } finally {
    rmSync(folder, { recursive: true });
  }
}
