// What the HTTP listeners share.
import { createHash, timingSafeEqual } from 'node:crypto';
import type { AddressInfo } from 'node:net';
import { type FastifyError, type FastifyInstance, fastify } from 'fastify';
import { GlassdiskError, messageOf } from '../errors.js';
import type { HostAndPort } from '../nbd/address.js';
import { listenError } from '../nbd/listen.js';

export function createApp(requestTimeout = 10_000): FastifyInstance {
  const app = fastify({ forceCloseConnections: true, requestTimeout });
  app.setErrorHandler((error, _request, reply) => {
    // Fastify gives a malformed request its own status.
    reply
      .code(error instanceof GlassdiskError ? 409 : ((error as FastifyError).statusCode ?? 500))
      .send({ error: messageOf(error) });
  });
  app.setNotFoundHandler((_request, reply) => reply.code(404).send({ error: 'There is no such route.' }));
  return app;
}

/** Returns the address that it got. */
export async function listen(app: FastifyInstance, address: HostAndPort): Promise<HostAndPort> {
  await app.listen({ host: address.host || '0.0.0.0', port: address.port }).catch((error) => {
    throw listenError(address, error);
  });
  const { address: host, port } = app.server.address() as AddressInfo;
  return { host, port };
}

/** Takes the same time wherever they differ. */
export function isSameSecret(given: string, wanted: string): boolean {
  const [a, b] = [given, wanted].map((text) => createHash('sha256').update(text).digest());
  return timingSafeEqual(a, b);
}
