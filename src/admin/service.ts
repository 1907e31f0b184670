// A whole server: the disks, and the listeners around them. The `serve` command and the library both start one.

import { messageOf } from '../base/errors.js';
import { DEFAULT_POLICY } from '../cache/policies/registry.js';
import { chooseLivePolicy, type PolicyChoice } from '../cache/policy-selection/policy-choice.js';
import { savedOrigin } from '../cluster/identity.js';
import { DEFAULT_PORT } from '../nbd/protocol.js';
import { Router } from '../netboot/machines/routers.js';
import { WaitingMachines } from '../netboot/machines/waiting.js';
import type { ReconnectOptions } from '../netboot/reconnect/arguments.js';
import { KeptPasswords } from '../people/class-lists/kept-passwords.js';
import { whenAddressIsFree } from '../server/busy-address.js';
import { DiskServer, type ServerOptions } from '../server/disk-server.js';
import { labelsOf, policyByNameOrFile } from '../server/policy-files.js';
import { savedSetting } from '../server/settings.js';
import type { Store } from '../store/store.js';
import type { Address, HostAndPort } from '../transport/address.js';
import { type AdminOptions, type AdminServer, startAdmin } from './admin-server.js';
import { type AlertCommands, Alerts } from './alerts.js';
import { type BootServer, startBootServer } from './boot/boot-server.js';
import { statusFinder } from './server-findings.js';

const LOOPBACK = '127.0.0.1';
export const DEFAULT_ADMIN_PORT = 10810;
/** How long a takeover waits for the default port. It may belong to the server of another store. */
const DEFAULT_PORT_WAIT_MS = 1000;

export interface ServiceOptions extends Omit<ServerOptions, 'listen' | 'policy'>, AdminOptions {
  readonly listen?: readonly Address[];
  readonly admin?: HostAndPort;
  readonly reconnect?: ReconnectOptions;
  /** The addresses of the routers that say which card has an address. */
  readonly routers?: readonly string[];
  readonly alerts?: AlertCommands;
  /** A name or a file. By default, the one that the store has saved. */
  readonly policy?: string;
  readonly parameters?: Readonly<Record<string, number>>;
}

export interface Service {
  readonly server: DiskServer;
  readonly admin: AdminServer;
  readonly boot: BootServer | undefined;
  stop(): Promise<void>;
}

export async function startService(store: Store, options: ServiceOptions): Promise<Service> {
  // Before the cache is there, since these start shells.
  const alerts = new Alerts(store, options.alerts);
  const routers = (options.routers ?? []).map((address) => new Router(address, store.log));
  return startWith(alerts, routers, store, options).catch((error) => {
    alerts.stop();
    for (const router of routers) router.close();
    throw error;
  });
}

async function startWith(
  alerts: Alerts,
  routers: readonly Router[],
  store: Store,
  options: ServiceOptions,
): Promise<Service> {
  const { patience, boot: bootAddress, reconnect } = options;
  const adminAddress = options.admin ?? { host: LOOPBACK, port: defaultAdminPort(store) };
  let server: DiskServer | undefined;
  let admin: AdminServer | undefined;
  let boot: BootServer | undefined;
  const waiting = new WaitingMachines();
  const stop = async (): Promise<void> => {
    alerts.stop();
    for (const router of routers) router.close();
    waiting.asking.clear();
    await Promise.all([boot?.stop(), admin?.stop()]).finally(() => server?.stop());
  };
  const started = await DiskServer.start(store, {
    ...options,
    listen: options.listen ?? [{ host: LOOPBACK, port: DEFAULT_PORT }],
    policy: await firstPolicy(store, options),
    shadows: options.shadows && (await labelsOf(store.catalog, options.shadows)),
    onLost(error) {
      if (options.onLost) options.onLost(error);
      else store.log(error.message);
      // Saving the disks fails, as it must.
      setImmediate(() => stop().catch(() => {}));
    },
  });
  server = started;
  try {
    const adminOn = (address: HostAndPort): Promise<AdminServer> =>
      startAdmin(store, started, waiting, alerts, address, options);
    const adminPatience = options.admin ? patience : patience && AbortSignal.timeout(DEFAULT_PORT_WAIT_MS);
    admin = await whenAddressIsFree(() => adminOn(adminAddress), adminPatience).catch((error) => {
      if (options.admin) throw error;
      // Another server may have the default port. Any port will do, since commands find it in server.json.
      return adminOn({ host: LOOPBACK, port: 0 });
    });
    boot =
      bootAddress &&
      (await whenAddressIsFree(
        () => startBootServer(store, started, waiting, bootAddress, reconnect, routers),
        patience,
      ));
    started.lease.check();
    alerts.watch(
      statusFinder(store, started, { waiting, passwords: new KeptPasswords(store), hasBootListener: false }),
    );
    return { server, admin, boot, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}

/** An edge on its origin's machine must not take the origin's port while that is down. */
function defaultAdminPort({ catalog }: Store): number {
  const usual = [LOOPBACK, 'localhost'].map((host) => `${host}:${DEFAULT_ADMIN_PORT}`);
  return usual.includes(savedOrigin(catalog)?.url.replace(/^https?:\/\//, '') ?? '') ? 0 : DEFAULT_ADMIN_PORT;
}

/** The policy to start with. If the saved one cannot be loaded, the default is used, so that machines still boot. */
async function firstPolicy({ catalog, log }: Store, { policy, parameters }: ServiceOptions): Promise<PolicyChoice> {
  if (policy !== undefined) return policyByNameOrFile(catalog, policy, parameters);
  const saved = await policyByNameOrFile(catalog, savedSetting(catalog, 'policy') ?? DEFAULT_POLICY).catch((error) => {
    log(`${messageOf(error)} The cache uses ${DEFAULT_POLICY} instead.`);
    return chooseLivePolicy(DEFAULT_POLICY);
  });
  return chooseLivePolicy(saved.label, parameters);
}
