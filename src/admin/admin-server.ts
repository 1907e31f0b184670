import { randomBytes } from 'node:crypto';
import type { Server } from 'node:https';
import type { FastifyInstance } from 'fastify';
import { EDGE_ROUTES } from '../cluster/edges/protocol.js';
import type { WaitingMachines } from '../netboot/machines/waiting.js';
import { KeptPasswords } from '../people/class-lists/kept-passwords.js';
import type { DiskServer } from '../server/disk-server.js';
import { keepServerFile } from '../store/server-file.js';
import type { Store } from '../store/store.js';
import { formatAddress, type HostAndPort, reachable } from '../transport/address.js';
import type { Alerts } from './alerts.js';
import { addOpenApi } from './api/openapi.js';
import { addOperationRoutes } from './api/operation-routes.js';
import { addPasswordRoutes } from './api/password-routes.js';
import { addServerRoutes } from './api/server-routes.js';
import { type Certificate, certifiedHost, followRenewals } from './certificate.js';
import { addDiskRoutes } from './console/disk-routes.js';
import { DiskThreads } from './console/disk-threads.js';
import { addJobs } from './console/jobs.js';
import { addLessonRoutes } from './console/lesson-routes.js';
import { paced } from './console/paced.js';
import { addRoomRoutes } from './console/room-routes.js';
import { addDashboardFiles } from './dashboard-files.js';
import { addEdgeRoutes } from './edge-routes.js';
import { createApp, listen } from './http.js';
import { logChanges } from './logged-changes.js';
import { addMonitoringRoutes } from './monitoring.js';
import { about } from './schemas.js';
import { addSeen } from './seen-routes.js';
import { statusFinder } from './server-findings.js';
import { addSessions, requireSignIn } from './sign-in.js';

export interface AdminOptions {
  /** The boot listener's address, if there is one. */
  readonly boot?: HostAndPort;
  readonly adminToken?: string;
  /** With one, the listener speaks only HTTPS. */
  readonly adminCertificate?: Certificate;
  /** Takes passwords over plain HTTP from beyond loopback. */
  readonly adminPlainPasswords?: boolean;
}

export interface AdminServer {
  /** With TLS, it has a name that is in the certificate. */
  readonly url: string;
  readonly token: string;
  stop(): Promise<void>;
}

const HEADERS = {
  'content-security-policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  'cross-origin-resource-policy': 'same-origin',
  'x-content-type-options': 'nosniff',
  'referrer-policy': 'no-referrer',
  'cache-control': 'no-store',
};

/** The HTTP listener for commands, the console and monitoring. Its token is readable by the store's owner alone. */
export async function startAdmin(
  store: Store,
  server: DiskServer,
  waiting: WaitingMachines,
  alerts: Alerts,
  address: HostAndPort,
  options: AdminOptions,
): Promise<AdminServer> {
  const { adminToken: token = randomBytes(24).toString('base64url'), adminCertificate: certificate } = options;
  const commandKey = randomBytes(24).toString('base64url');
  const app = createApp({ tls: certificate?.pem });
  app.addHook('onRequest', async (_request, reply) => void reply.headers(HEADERS));
  const sessions = addSessions(app, store);
  addDashboardFiles(app);
  addMonitoringRoutes(app, store, server);
  app.register(async (api) => {
    addOpenApi(api);
    requireSignIn(api, store, sessions, { token, allowsPlainHttp: options.adminPlainPasswords ?? false });
    logChanges(api, store, commandKey);
    addApi(api, store, server, waiting, alerts, options);
  });
  app.register(async (edges) => addEdgeRoutes(edges, store, server), { prefix: EDGE_ROUTES });

  // For "localhost", Fastify would start a second listener, which no renewal would reach.
  const isDouble = certificate && address.host === 'localhost';
  const bound = await listen(app, isDouble ? { ...address, host: '127.0.0.1' } : address);
  const url = `${certificate ? 'https' : 'http'}://${formatAddress(reachable(bound))}`;
  const current = certificate && followRenewals(app.server as Server, certificate, store.log);
  const publicUrl = (): string | undefined => {
    const host = current && certifiedHost(current(), address.host, bound.host);
    return host && `https://${formatAddress({ host, port: bound.port })}`;
  };
  const file = {
    url,
    token,
    commandKey,
    pid: process.pid,
    exposed: server.exposed,
    pin: certificate?.leaf.fingerprint256,
  };
  const withdraw = keepServerFile(store, () => ({ ...file, publicUrl: publicUrl() }), server.lease.isHeld);
  return {
    url: publicUrl() ?? url,
    token,
    async stop() {
      withdraw();
      await app.close();
    },
  };
}

function addApi(
  api: FastifyInstance,
  store: Store,
  server: DiskServer,
  waiting: WaitingMachines,
  alerts: Alerts,
  { boot }: AdminOptions,
): void {
  const passwords = new KeptPasswords(store);
  const parts = { waiting, passwords, hasBootListener: boot !== undefined };
  api.addHook('preValidation', async (request) => {
    request.body ??= {};
  });
  addSeen(api, store);
  addJobs(api, store);
  const threads = new DiskThreads(store.folder);
  api.addHook('onClose', () => threads.stop());
  api.get('/api/status', about('what `status --json` prints'), statusFinder(store, server, parts));
  const testing = about('run each command for alerts with a test; `trials` has its `option` and any `failure`');
  api.post('/api/alerts/test', testing, async () => ({ trials: await alerts.test() }));
  addRoomRoutes(api, store, server, waiting, statusFinder(store, server, parts, paced));
  addDiskRoutes(api, store, threads);
  addLessonRoutes(api, store, threads);
  addPasswordRoutes(api, store, passwords);
  addServerRoutes(api, store, server);
  addOperationRoutes(api, { store, server, waiting, passwords }, threads);
}
