import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type Server } from 'node:net';
import { GlassdiskError } from './errors.js';

/** These ports and their markers lie below 32768, where the kernel begins to give ports to whoever asks for any. */
const FIRST_PORT = 20_000;
const PORTS = 6000;
const MAX_TRIES = 200;

/**
 * A port on loopback, for a server that listens later or restarts. To keep other callers off it, in any process, this
 * process listens on a marker port until it ends, or until `release` aborts.
 */
export async function freePort(release?: AbortSignal): Promise<number> {
  for (let tries = 0; tries < MAX_TRIES; tries++) {
    const port = FIRST_PORT + randomInt(PORTS);
    const probe = (await listenOn(port + PORTS, release)) && (await listenOn(port));
    if (!probe) continue;
    await once(probe.close(), 'close');
    return port;
  }
  throw new GlassdiskError(`No port from ${FIRST_PORT} to ${FIRST_PORT + PORTS - 1} is free.`);
}

function listenOn(port: number, signal?: AbortSignal): Promise<Server | undefined> {
  const server = createServer((socket) => socket.destroy()).listen({ port, host: '127.0.0.1', signal });
  return once(server.unref(), 'listening').then(
    () => server,
    () => undefined,
  );
}
