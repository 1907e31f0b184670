import { createHash, randomBytes, timingSafeEqual } from 'node:crypto';
import type { AddressInfo } from 'node:net';
import { type FastifyError, fastify } from 'fastify';
import { GlassdiskError, messageOf } from '../errors.js';
import { formatAddress, reachable } from '../nbd/address.js';
import { listenError } from '../nbd/listen.js';
import type { Controls } from '../server/controls.js';
import type { DiskServer } from '../server/disk-server.js';
import type { Store } from '../vdisk/store.js';
import { CONTROL_ROUTES, perform } from './control-routes.js';
import { removeServerFile, writeServerFile } from './server-file.js';

export interface AdminServer {
  readonly url: string;
  stop(): Promise<void>;
}

type UserRoute = { Params: { name: string } };

/** The HTTP listener through which commands reach a running server. Its token is readable by the store's owner alone. */
export async function startAdmin(
  store: Store,
  server: DiskServer,
  address: { host: string; port: number },
): Promise<AdminServer> {
  const token = randomBytes(24).toString('base64url');
  const digest = (text: string): Buffer => createHash('sha256').update(text).digest();
  const app = fastify({ forceCloseConnections: true, requestTimeout: 10_000 });

  app.addHook('onRequest', async (request, reply) => {
    if (timingSafeEqual(digest(request.headers.authorization ?? ''), digest(`Bearer ${token}`))) return undefined;
    return reply.code(401).send({ error: "This needs the token from the store's server.json, as a bearer token." });
  });
  app.setErrorHandler((error, _request, reply) => {
    // Fastify gives a malformed request its own status.
    reply
      .code(error instanceof GlassdiskError ? 409 : ((error as FastifyError).statusCode ?? 500))
      .send({ error: messageOf(error) });
  });
  app.get('/api/stats', async () => server.stats());
  app.post<UserRoute>('/api/users/:name/disconnect', async ({ params }) => ({
    connections: server.exports.seatOf(params.name).disconnect(),
  }));
  app.post<UserRoute>('/api/users/:name/compact', async ({ params }) => {
    await server.exports.seatOf(params.name).compact();
    return {};
  });
  app.post<UserRoute>('/api/users/:name/refresh', async ({ params }) => {
    server.exports.seatOf(params.name).refresh();
    return {};
  });
  for (const [action, { path, body }] of Object.entries(CONTROL_ROUTES)) {
    app.post(path, { schema: { body } }, (request) =>
      perform(server.controls, action as keyof Controls, request.body as object),
    );
  }

  await app.listen({ host: address.host || '0.0.0.0', port: address.port }).catch((error) => {
    throw listenError(address, error);
  });
  const { address: host, port } = app.server.address() as AddressInfo;
  const url = `http://${formatAddress(reachable({ host, port }))}`;
  try {
    writeServerFile(store.folder, { url, token, pid: process.pid, exposed: server.exposed });
  } catch (error) {
    // As on a full disk, where machines can still boot and read.
    store.log(`Commands will not find this server: ${messageOf(error)}`);
  }
  return {
    url,
    async stop() {
      removeServerFile(store.folder);
      await app.close();
    },
  };
}
