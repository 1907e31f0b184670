import { resolve } from 'node:path';
import type { Command } from 'commander';
import { type Certificate, readCertificate } from '../admin/certificate.js';
import { type Service, type ServiceOptions, startService } from '../admin/service.js';
import { GlassdiskError, messageOf } from '../base/errors.js';
import { quote } from '../base/names.js';
import { formatSize } from '../base/sizes.js';
import { textOf } from '../base/text/lines.js';
import { DEFAULT_POLICY } from '../cache/policies/registry.js';
import type { ClusterOptions } from '../cluster/cluster-client.js';
import { parseOriginUrl, readAuthorities } from '../cluster/edges/origin-client.js';
import { savedOrigin } from '../cluster/identity.js';
import { choosePlacement, DEFAULT_PLACEMENT } from '../cluster/placements/registry.js';
import { parseClusterUrl } from '../cluster/tiers/cluster-address.js';
import { textOf as outputOf } from '../formats/disk-images/programs.js';
import { checkReconnectOptions } from '../netboot/reconnect/arguments.js';
import { openDisksWarning } from '../operations/shared.js';
import { checkCacheSize } from '../server/disk-server.js';
import { checkIscsiIsAllowed } from '../server/iscsi-listener.js';
import { labelsOf, policyByNameOrFile } from '../server/policy-files.js';
import { savedSetting } from '../server/settings.js';
import type { Stats } from '../server/stats.js';
import { loadTls } from '../server/tls-files.js';
import { isOpenToAnyone } from '../store/access.js';
import type { Catalog } from '../store/catalog/catalog.js';
import { DEFAULT_SNAPSHOTS_KEPT } from '../store/catalog/snapshots.js';
import { awaitStore } from '../store/lease/standby.js';
import type { Store } from '../store/store.js';
import { isStore } from '../store/store-folder.js';
import { type Address, formatAddress } from '../transport/address.js';
import { commandNamed } from './command.js';
import { connectionHints, consoleLink, describeExperiment } from './notices.js';
import type { ServeFlags } from './serve-options.js';
import { serverLog } from './server-log.js';
import { untilSignalled } from './signals.js';
import { storeFolderOf, withStoreUnlogged } from './with-store.js';

/** How long a standby that has the store waits for its addresses. Then it fails, so that another can try. */
const ADDRESS_WAIT_MS = 30_000;

/** Runs `read`. If it fails and that flag came from the configuration file, the error names the file's key. */
type Blame = <Result>(flag: keyof ServeFlags, read: () => Result | Promise<Result>) => Promise<Result>;

function blameFor(program: Command): Blame {
  const serve = commandNamed(program, 'serve');
  return async (flag, read) => {
    try {
      return await read();
    } catch (error) {
      if (serve.getOptionValueSource(flag) !== 'config') throw error;
      const key = serve.options.find((option) => option.attributeName() === flag)?.name();
      throw new GlassdiskError(`${program.opts().config}: ${key}: ${messageOf(error)}`);
    }
  };
}

/** Runs a server in the foreground, from its flags to a signal. */
export async function runServer(program: Command, flags: ServeFlags): Promise<void> {
  const blame = blameFor(program);
  const logs = serverLog(flags);
  const check = (): Promise<void> =>
    withStoreUnlogged(program, (store) => optionsOf(store, flags, blame), { ...logs, mode: 'read' });
  if (flags.check) return check().then(() => console.log('The options are valid.'));
  const stopping = new AbortController();
  const signalled = untilSignalled().then(() => stopping.abort());
  const onLost = (error: Error): never => {
    if (flags.logFormat === 'json') logs.log(error.message);
    else console.error(`glassdisk: ${error.message}`);
    // Not a clean stop, which would save the disks.
    process.exit(1);
  };
  const run = async (store: Store, takeover: Partial<ServiceOptions> = {}): Promise<void> =>
    serveUntil(signalled, store, flags, { ...(await optionsOf(store, flags, blame)), ...takeover, onLost });
  if (!flags.standby) return withStoreUnlogged(program, run, { ...logs, mode: 'create' });

  const folder = resolve(storeFolderOf(program));
  // A mistake should show now and not at the takeover. Some options can be checked only against the store.
  if (isStore(folder)) await check();
  const onWaiting = (line: string): void =>
    flags.logFormat === 'json' ? logs.note('standby', line) : console.log(line);
  const lease = await awaitStore(folder, { log: logs.log, signal: stopping.signal, onWaiting });
  if (!lease) return logs.note('stop', 'The standby has stopped.');
  lease.onLost = onLost;
  const giveUp = new AbortController();
  setTimeout(() => giveUp.abort(), ADDRESS_WAIT_MS).unref();
  void signalled.then(() => giveUp.abort());
  await withStoreUnlogged(program, (store) => run(store, { lease, patience: giveUp.signal }), logs).finally(() =>
    lease.release(),
  );
}

async function serveUntil(
  signalled: Promise<void>,
  store: Store,
  flags: ServeFlags,
  options: ServiceOptions,
): Promise<void> {
  const service = await startService(store, options);
  try {
    // The last resort: a failed background task must not take the disks away from a whole room.
    for (const event of ['unhandledRejection', 'uncaughtException'])
      process.on(event, (error) => store.log(`Serving goes on after an unexpected error: ${error?.stack ?? error}`));
    await announce(store, service, flags, options);
    await signalled;
  } finally {
    await service.stop();
  }
  store.note('stop', 'The server has stopped.');
}

async function optionsOf({ catalog }: Store, flags: ServeFlags, blame: Blame): Promise<ServiceOptions> {
  const { policy, shadow, record, recordLimit, adminTokenFile, tlsCertificates, tlsPsk } = flags;
  const parameters = Object.fromEntries(flags.param ?? []);
  const label = policy && (await blame('policy', () => policyByNameOrFile(catalog, policy))).label;
  if (flags.param)
    await blame('param', () =>
      policyByNameOrFile(catalog, label ?? savedSetting(catalog, 'policy') ?? DEFAULT_POLICY, parameters),
    );
  await blame('cache', () => checkCacheSize(flags.cache));
  const reconnect = { waitSeconds: flags.reconnectWait, failover: flags.failover };
  if (!flags.boot && (flags.reconnectWait ?? flags.failover) !== undefined)
    throw new GlassdiskError('--reconnect-wait and --failover need --boot.');
  if (!flags.boot && flags.router) throw new GlassdiskError('--router needs --boot.');
  await blame('failover', () => checkReconnectOptions(reconnect));
  const recording = { folder: typeof record === 'string' ? resolve(record) : undefined, limitBytes: recordLimit };
  const tlsFiles = { mode: flags.tls, certificates: tlsCertificates, psk: tlsPsk, verifyPeer: flags.tlsVerifyPeer };
  const tls = await blame(tlsCertificates ? 'tlsCertificates' : tlsPsk ? 'tlsPsk' : 'tls', () => loadTls(tlsFiles));
  return {
    ...(await clusterOptionsOf(catalog, flags, blame)),
    listen: await listenersOf(flags, blame),
    admin: flags.admin,
    adminToken: adminTokenFile && (await blame('adminTokenFile', () => readToken(adminTokenFile))),
    adminCertificate: await blame('adminTlsCert', () => adminCertificateOf(flags)),
    adminPlainPasswords: flags.adminPlainPasswords,
    boot: flags.boot,
    reconnect,
    routers: flags.router,
    cacheBytes: flags.cache,
    policy: label,
    parameters,
    shadows: shadow && (await blame('shadow', () => labelsOf(catalog, shadow))),
    recording: (record ?? recordLimit) === undefined ? undefined : recording,
    graceMs: flags.grace * 1000,
    snapshots: snapshotSettingsOf(flags),
    alerts: { backup: flags.onBackupTrouble, damage: flags.onDamage, space: flags.onLowSpace },
    writeThrough: flags.writeThrough,
    limits: { maxConnections: flags.maxConnections },
    tls,
    iscsi: await iscsiOptionsOf(flags, tls, blame),
  };
}

async function listenersOf(
  { listen, socketMode, socketGroup }: ServeFlags,
  blame: Blame,
): Promise<Address[] | undefined> {
  if ((socketMode ?? socketGroup) === undefined) return listen;
  if (!listen?.some((address) => 'path' in address))
    throw new GlassdiskError('--socket-mode and --socket-group need --listen unix:PATH.');
  const gid = socketGroup === undefined ? undefined : await blame('socketGroup', () => groupIdOf(socketGroup));
  return listen.map((address) => ('path' in address ? { ...address, mode: socketMode ?? 0o660, gid } : address));
}

async function groupIdOf(group: string): Promise<number> {
  if (/^\d{1,9}$/.test(group)) return Number(group);
  const getent = { commands: ['getent'], packages: 'libc-bin' };
  const entry = await outputOf(getent, ['group', '--', group], { what: `Cannot find the group ${quote(group)}` });
  return Number(entry.split(':')[2]);
}

async function iscsiOptionsOf(
  { iscsi, iscsiChap }: ServeFlags,
  tls: ServiceOptions['tls'],
  blame: Blame,
): Promise<ServiceOptions['iscsi']> {
  if (!iscsi && iscsiChap !== undefined) throw new GlassdiskError('--iscsi-chap needs --iscsi.');
  if (!iscsi) return undefined;
  await blame('iscsi', () => checkIscsiIsAllowed(tls));
  if (iscsiChap === undefined) return { listen: iscsi };
  const { readChapAccounts } = await import('../iscsi/login/chap-accounts.js');
  return { listen: iscsi, chap: await blame('iscsiChap', () => readChapAccounts(iscsiChap)) };
}

async function adminCertificateOf({ adminTlsCert, adminTlsKey }: ServeFlags): Promise<Certificate | undefined> {
  if (adminTlsCert === undefined && adminTlsKey === undefined) return undefined;
  if (!adminTlsCert || !adminTlsKey) throw new GlassdiskError('Give both --admin-tls-cert and --admin-tls-key.');
  return readCertificate({ certPath: adminTlsCert, keyPath: adminTlsKey });
}

function snapshotSettingsOf({ snapshotEvery, snapshotKeep }: ServeFlags): ServiceOptions['snapshots'] {
  if (snapshotEvery) return { everyMs: snapshotEvery * 1000, keep: snapshotKeep ?? DEFAULT_SNAPSHOTS_KEPT };
  if (snapshotKeep && snapshotEvery === undefined) throw new GlassdiskError('--snapshot-keep needs --snapshot-every.');
  return undefined;
}

async function clusterOptionsOf(catalog: Catalog, flags: ServeFlags, blame: Blame): Promise<ClusterOptions> {
  const { origin, originTokenFile, originCa, cacheCluster, cacheClusterCertificates } = flags;
  const { GLASSDISK_ORIGIN_TOKEN, GLASSDISK_CLUSTER_PASSWORD } = process.env;
  if (!origin && !catalog.isEdge() && (originTokenFile ?? flags.originWait ?? flags.edgeCache) !== undefined)
    throw new GlassdiskError('--origin-token-file, --origin-wait and --edge-cache need --origin.');
  if (!cacheCluster && (flags.placement ?? cacheClusterCertificates) !== undefined)
    throw new GlassdiskError('--placement and --cache-cluster-certificates need --cache-cluster.');
  const inUrl = origin === undefined ? undefined : await blame('origin', () => parseOriginUrl(origin));
  const inFile = originTokenFile && (await blame('originTokenFile', () => readToken(originTokenFile)));
  const token = inFile ?? inUrl?.token ?? (GLASSDISK_ORIGIN_TOKEN?.trim() || undefined);
  if (originCa !== undefined && !(inUrl ?? savedOrigin(catalog))?.url.startsWith('https:'))
    throw new GlassdiskError('--origin-ca needs an --origin that starts with https://.');
  const ca = originCa === undefined ? undefined : await blame('originCa', () => readAuthorities(originCa));
  return {
    origin: { url: inUrl?.url, token, ca, cacheBytes: flags.edgeCache, waitSeconds: flags.originWait },
    cluster: cacheCluster
      ? {
          address: await blame('cacheCluster', () =>
            parseClusterUrl(cacheCluster, cacheClusterCertificates, GLASSDISK_CLUSTER_PASSWORD),
          ),
          placement: await blame('placement', () => choosePlacement(flags.placement ?? DEFAULT_PLACEMENT)),
        }
      : undefined,
  };
}

async function readToken(path: string): Promise<string> {
  const token = (await textOf(path, 'token')).trim();
  if (/^[!-~]{16,512}$/.test(token)) return token;
  throw new GlassdiskError(`${path} must hold a token of 16 to 512 ASCII characters, with no spaces.`);
}

async function announce(
  store: Store,
  { server, admin, boot }: Service,
  flags: ServeFlags,
  { tls }: ServiceOptions,
): Promise<void> {
  const users = await store.catalog.read(() => store.catalog.users());
  const open = users.filter(({ access }) => isOpenToAnyone(access)).map(({ name }) => name);
  const isJson = flags.logFormat === 'json';
  if (server.exposed && open.length > 0) (isJson ? store.log : console.error)(openDisksWarning(open));
  const listen = server.addresses.map(formatAddress);
  const bootUrl = boot && `http://${formatAddress(boot.address)}/boot.ipxe`;
  const iscsi = flags.iscsi && server.iscsiAddresses.map(formatAddress);
  store.note('start', 'The server has started.', {
    store: store.folder,
    listen,
    iscsi,
    admin: admin.url,
    boot: bootUrl,
  });
  if (isJson) return;
  const lines = [
    ...describeCache(store.folder, flags.cache, server.stats()),
    ...listen.map((address) => `Listening on ${address}${tls ? ', with TLS' : ''}`),
    ...(iscsi ?? []).map((address) => `iSCSI on ${address}${flags.iscsiChap ? ', with CHAP' : ''}`),
    `Admin on ${admin.url}`,
    // The link has the admin token, so it is printed only to a terminal and never to a log.
    process.stdout.isTTY ? `Console: ${consoleLink(admin)}` : "For the console's link, run: glassdisk console",
    ...(bootUrl ? [`Network boot from ${bootUrl}`] : []),
    ...(tls?.required
      ? []
      : connectionHints(
          server.addresses[0],
          users.map(({ name }) => name),
        )),
  ];
  console.log(lines.join('\n'));
}

function describeCache(
  folder: string,
  cacheBytes: number,
  { policyLabel, experiment, shadows, recording, tiers }: Stats,
): string[] {
  const policy = experiment ? `cache, in ${describeExperiment(experiment)}` : `${policyLabel} cache`;
  return [
    `Serving ${folder} through a ${formatSize(cacheBytes)} ${policy}.`,
    ...(tiers?.origin ? [`An edge of ${tiers.origin.url}`] : []),
    ...(tiers?.cluster
      ? [`Sharing a cache on ${tiers.cluster.nodesUp} nodes, placed by ${tiers.cluster.placement}`]
      : []),
    ...(shadows ? [`In the shadow: ${shadows.policies.map(({ label }) => label).join(', ')}`] : []),
    ...(recording ? [`Recording into ${recording.folder}`] : []),
  ];
}
