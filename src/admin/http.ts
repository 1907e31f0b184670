// What the HTTP listeners share.
import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { createRequire } from 'node:module';
import type { AddressInfo, Socket } from 'node:net';
import type { SecureContextOptions } from 'node:tls';
import type { BuildCompilerFromPool } from '@fastify/ajv-compiler';
import { type FastifyError, type FastifyInstance, fastify } from 'fastify';
import { GlassdiskError, messageOf } from '../base/errors.js';
import type { HostAndPort } from '../transport/address.js';
import { BACKLOG, listenError } from '../transport/listen.js';

/** How long a client may take over a TLS handshake, and to send a request's headers. */
const HEADERS_MS = 10_000;
const deadlines = new WeakMap<IncomingMessage, NodeJS.Timeout>();

type ValidateFunction = ReturnType<ReturnType<BuildCompilerFromPool>>;

interface AppOptions {
  /** A request whose body has not come within this time is cut off. Node's own limit cannot be lifted for one route. */
  readonly bodyMs?: number;
  readonly tls?: SecureContextOptions;
}

/** Fastify's own validators, each compiled when its route is first called. */
const buildValidator: BuildCompilerFromPool = (schemas, options) => {
  let compile: ReturnType<BuildCompilerFromPool> | undefined;
  return (route) => {
    let check: ValidateFunction | undefined;
    const validate = (data: unknown): boolean => {
      compile ??= createRequire(import.meta.url)('@fastify/ajv-compiler')()(schemas, options);
      check ??= compile?.(route);
      const isValid = check?.(data) === true;
      Object.assign(validate, { errors: check?.errors });
      return isValid;
    };
    return validate as ValidateFunction;
  };
};

export function createApp({ bodyMs = 60_000, tls }: AppOptions = {}): FastifyInstance {
  const app: FastifyInstance = fastify({
    https: tls ? { ...tls, handshakeTimeout: HEADERS_MS } : null,
    forceCloseConnections: true,
    // Machines wait while a server starts. These spare it compiling schemas, and loading a serializer.
    ajv: { customOptions: { validateSchema: false, meta: false } },
    schemaController: { compilersFactory: { buildValidator, buildSerializer: () => () => JSON.stringify } },
  });
  app.server.headersTimeout = HEADERS_MS;
  if (tls) endHandshakesOnClose(app);
  app.server.prependListener('request', (request) => {
    if (!request.headers['content-length'] && !request.headers['transfer-encoding']) return;
    const { socket } = request;
    const deadline = setTimeout(() => request.complete || socket.destroy(), bodyMs).unref();
    deadlines.set(request, deadline);
    request.once('close', () => request.complete && clearTimeout(deadline));
  });
  app.setErrorHandler((error, _request, reply) => {
    // A request that is malformed or forbidden has its own status.
    reply
      .code((error as FastifyError).statusCode ?? (error instanceof GlassdiskError ? 409 : 500))
      .send({ error: messageOf(error) });
  });
  app.setNotFoundHandler((_request, reply) => reply.code(404).send({ error: 'There is no such route.' }));
  return app;
}

/** Node closes only the connections that have reached HTTP, so a silent one would hold up the server's stop. */
function endHandshakesOnClose(app: FastifyInstance): void {
  const sockets = new Set<Socket>();
  app.server.on('connection', (socket) => sockets.add(socket.once('close', () => sockets.delete(socket))));
  app.addHook('preClose', async () => {
    for (const socket of sockets) socket.destroy();
  });
}

/** Removes the time limit on a request's body, for a large upload from a caller that has shown its token. */
export function liftDeadline(request: IncomingMessage): void {
  clearTimeout(deadlines.get(request));
}

/** Returns the address that was bound, with the real port if 0 was asked for. */
export async function listen(app: FastifyInstance, address: HostAndPort): Promise<HostAndPort> {
  await app.listen({ host: address.host || '0.0.0.0', port: address.port, backlog: BACKLOG }).catch((error) => {
    throw listenError(address, error);
  });
  const { address: host, port } = app.server.address() as AddressInfo;
  return { host, port };
}

/** Compares in constant time. */
export function isSameSecret(given: string, wanted: string): boolean {
  const [a, b] = [given, wanted].map((text) => createHash('sha256').update(text).digest());
  return timingSafeEqual(a, b);
}
