// Checks that the services answer at the address that machines will use.
import { createSocket } from 'node:dgram';
import { on, once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { GlassdiskError, messageOf } from '../../base/errors.js';
import { callServer, runningServer } from '../../store/server-client.js';
import { formatAddress, type HostAndPort } from '../../transport/address.js';
import { stateOf } from './host.js';
import { STORE } from './installation.js';

/** A server claims its whole cache as it starts, and may have a large store to look through. */
const START_MS = 180_000;
const POLL_MS = 200;
const ANSWER_MS = 10_000;

export const TFTP_PORT = 69;
const TFTP = { read: 1, data: 3, ack: 4 } as const;
const TFTP_FULL_PACKET_BYTES = 516;

/** Waits for the server that `unit` has just started, and fails as soon as its process is gone. */
export async function untilServing(unit: string, check: () => Promise<void>): Promise<void> {
  const { pid } = await stateOf(unit);
  const deadline = Date.now() + START_MS;
  for (;;) {
    try {
      return await check();
    } catch (error) {
      if (pid === 0 || (await stateOf(unit)).pid !== pid)
        throw new GlassdiskError(`It stopped at once. See: journalctl -u ${unit}`);
      if (Date.now() > deadline) throw error;
    }
    await sleep(POLL_MS);
  }
}

export async function probeServer(nbd: HostAndPort, boot: HostAndPort, others: readonly HostAndPort[]): Promise<void> {
  const server = runningServer(STORE);
  if (!server) throw new GlassdiskError(`No server is running on ${STORE}.`);
  await callServer(server, 'GET', '/api/stats');
  await probe(boot, 'GET /boot.ipxe HTTP/1.0\r\n\r\n', 'HTTP/1.1 200');
  await probe(nbd, '', 'NBDMAGIC');
  for (const address of others) await probe(address);
}

async function probe(address: HostAndPort, request = '', greeting = ''): Promise<void> {
  const socket = connect(address);
  const signal = AbortSignal.timeout(ANSWER_MS);
  try {
    await once(socket, 'connect', { signal });
    socket.write(request);
    if (greeting && !`${await once(socket, 'data', { signal })}`.startsWith(greeting))
      throw new Error('the answer is not from glassdisk');
  } catch (error) {
    throw noAnswer(address, signal, error);
  } finally {
    socket.destroy();
  }
}

/** Fetches a file as a network card would (RFC 1350). Breaking off would leave an error in dnsmasq's log. */
export async function probeTftp(host: string, file: string): Promise<void> {
  const socket = createSocket('udp4');
  const signal = AbortSignal.timeout(ANSWER_MS);
  try {
    socket.send(`\0${String.fromCharCode(TFTP.read)}${file}\0octet\0`, TFTP_PORT, host);
    for await (const [reply, { port }] of on(socket, 'message', { signal })) {
      if (reply[1] !== TFTP.data) throw new Error(reply.toString('latin1', 4, reply.length - 1));
      await new Promise((sent) => socket.send(Buffer.of(0, TFTP.ack, reply[2], reply[3]), port, host, sent));
      if (reply.length < TFTP_FULL_PACKET_BYTES) return;
    }
  } catch (error) {
    throw noAnswer({ host, port: TFTP_PORT }, signal, error);
  } finally {
    socket.close();
  }
}

function noAnswer(address: HostAndPort, signal: AbortSignal, error: unknown): GlassdiskError {
  const cause = signal.aborted
    ? `nothing came in ${ANSWER_MS / 1000} s, as if a firewall were in the way`
    : messageOf(error);
  return new GlassdiskError(`${formatAddress(address)} does not answer as it should: ${cause}.`);
}
