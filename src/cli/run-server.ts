import { resolve } from 'node:path';
import { type AdminServer, startAdmin } from '../admin/admin-server.js';
import { DEFAULT_POLICY } from '../cache/policies/registry.js';
import { chooseLivePolicy } from '../cache/policy-choice.js';
import { type Address, formatAddress } from '../nbd/address.js';
import { DEFAULT_PORT } from '../nbd/protocol.js';
import { DiskServer } from '../server/disk-server.js';
import { savedSetting } from '../server/settings.js';
import type { Stats } from '../server/stats.js';
import { loadTls, type TlsFiles } from '../server/tls-files.js';
import { formatSize } from '../sizes.js';
import { isOpenToAnyone } from '../vdisk/access.js';
import type { Store } from '../vdisk/store.js';
import { connectionHints, describeExperiment, openDisksWarning } from './notices.js';

const LOOPBACK = '127.0.0.1';
const DEFAULT_ADMIN_PORT = 10810;

export interface ServeFlags {
  listen?: Address[];
  admin?: { host: string; port: number };
  cache: number;
  policy?: string;
  param?: [string, number][];
  shadow?: string[];
  record?: string | true;
  recordLimit?: number;
  grace: number;
  maxConnections: number;
  tls?: TlsFiles['mode'];
  tlsCertificates?: string;
  tlsPsk?: string;
  tlsVerifyPeer?: boolean;
}

/** Runs a server in the foreground, from its flags to a signal. */
export async function runServer(store: Store, flags: ServeFlags): Promise<void> {
  // The handlers stay, so that a second signal cannot cut the last flush short.
  const signalled = new Promise((end) => process.on('SIGTERM', end).on('SIGINT', end).on('SIGHUP', end));
  const tls = loadTls({
    mode: flags.tls,
    certificates: flags.tlsCertificates,
    psk: flags.tlsPsk,
    verifyPeer: flags.tlsVerifyPeer,
  });
  const policy = flags.policy ?? savedSetting(store.catalog, 'policy') ?? DEFAULT_POLICY;
  const recording = {
    folder: typeof flags.record === 'string' ? resolve(flags.record) : undefined,
    limitBytes: flags.recordLimit,
  };
  const server = await DiskServer.start(store, {
    listen: flags.listen ?? [{ host: LOOPBACK, port: DEFAULT_PORT }],
    cacheBytes: flags.cache,
    policy: chooseLivePolicy(policy, Object.fromEntries(flags.param ?? [])),
    shadows: flags.shadow,
    recording: (flags.record ?? flags.recordLimit) === undefined ? undefined : recording,
    graceMs: flags.grace * 1000,
    limits: { maxConnections: flags.maxConnections },
    tls,
  });
  let admin: AdminServer | undefined;
  try {
    admin = await startAdmin(store, server, flags.admin ?? { host: LOOPBACK, port: DEFAULT_ADMIN_PORT }).catch(
      (error) => {
        if (flags.admin) throw error;
        // Another store's server has the default port. Commands find this one through its store on any port.
        return startAdmin(store, server, { host: LOOPBACK, port: 0 });
      },
    );
    const users = store.catalog.users();
    const open = users.filter(({ access }) => isOpenToAnyone(access)).map(({ name }) => name);
    if (server.exposed && open.length > 0) console.error(openDisksWarning(open));
    const [first] = server.addresses;
    const lines = [
      ...describeCache(store.folder, flags.cache, server.stats()),
      ...server.addresses.map((address) => `Listening on ${formatAddress(address)}${tls ? ', with TLS' : ''}`),
      `Admin on ${admin.url}`,
      ...(tls?.required
        ? []
        : connectionHints(
            first,
            users.map(({ name }) => name),
          )),
    ];
    console.log(lines.join('\n'));
    await signalled;
  } finally {
    await admin?.stop();
    await server.stop();
  }
}

function describeCache(
  folder: string,
  cacheBytes: number,
  { policyLabel, experiment, shadows, recording }: Stats,
): string[] {
  const policy = experiment ? `cache, split for ${describeExperiment(experiment)}` : `${policyLabel} cache`;
  return [
    `Serving ${folder} through a ${formatSize(cacheBytes)} ${policy}.`,
    ...(shadows ? [`In the shadow: ${shadows.policies.map(({ label }) => label).join(', ')}`] : []),
    ...(recording ? [`Recording into ${recording.folder}`] : []),
  ];
}
