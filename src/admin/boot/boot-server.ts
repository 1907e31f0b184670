// The listener from which machines boot. It faces the whole room, so it offers only what a machine needs.

import type { Router } from '../../netboot/machines/routers.js';
import type { WaitingMachines } from '../../netboot/machines/waiting.js';
import type { ReconnectOptions } from '../../netboot/reconnect/arguments.js';
import { reconnectInitrd } from '../../netboot/reconnect/initrd.js';
import { followSchedules } from '../../server/agents/room-schedule.js';
import type { DiskServer } from '../../server/disk-server.js';
import type { Store } from '../../store/store.js';
import type { HostAndPort } from '../../transport/address.js';
import { createApp, listen } from '../http.js';
import { addAccountRoutes } from './account-routes.js';
import { addAgentRoutes } from './agent-routes.js';
import { BootContext } from './boot-context.js';
import { addFileRoutes } from './file-routes.js';
import { startTftp } from './grub-routes.js';
import { addHandOutRoutes } from './hand-out-routes.js';
import { addIpxeRoutes } from './ipxe-routes.js';

/** A client that neither sends nor takes anything for this long is dropped. */
const IDLE_MS = 60_000;
/** Bounds the file descriptors that this listener, which needs no token, can use up. A school's sign-ins must fit. */
const MAX_CONNECTIONS = 4096;

export interface BootServer {
  readonly address: HostAndPort;
  stop(): Promise<void>;
}

export async function startBootServer(
  store: Store,
  server: DiskServer,
  waiting: WaitingMachines,
  address: HostAndPort,
  reconnect: ReconnectOptions = {},
  routers: readonly Router[] = [],
): Promise<BootServer> {
  const app = createApp();
  const context = new BootContext(store, server, waiting, reconnect, await reconnectInitrd(), routers);
  app.server.setTimeout(IDLE_MS).maxConnections = MAX_CONNECTIONS;
  app.addHook('onRequest', async (_request, reply) => void reply.header('cache-control', 'no-store'));
  addIpxeRoutes(app, context);
  addAgentRoutes(app, context);
  addAccountRoutes(app, context);
  addFileRoutes(app, context);
  addHandOutRoutes(app, context);
  const bound = await listen(app, address);
  const tftp = await startTftp(context, bound);
  context.sessions.watch();
  const stopSchedules = followSchedules(store, waiting.asking);
  const stop = async (): Promise<void> => {
    stopSchedules();
    await Promise.all([app.close(), tftp?.stop()]);
    await context.sessions.stop();
  };
  return { address: bound, stop };
}
