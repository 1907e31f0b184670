// Keeps a machine waiting for as long as its sign-in takes.
import { PassThrough } from 'node:stream';
import type { FastifyReply } from 'fastify';
import { GlassdiskError } from '../../base/errors.js';

/** iPXE and the second initrd give up after 120 s without a byte of the body, and the listener itself after 60 s. */
const BEAT_MS = 10_000;

/**
 * Sends an empty line now and then, until the answer is ready. The answer must begin with `heading`, which is sent
 * first. Its signal is aborted if the machine hangs up.
 */
export function replyPatiently(
  reply: FastifyReply,
  heading: string,
  answer: (hungUp: AbortSignal) => Promise<string>,
): FastifyReply {
  const body = new PassThrough();
  const hangUp = new AbortController();
  body.write(heading);
  const beat = setInterval(() => body.write('\n'), BEAT_MS).unref();
  reply.raw.once('close', () => hangUp.abort(new GlassdiskError('It has hung up during a sign-in.')));
  answer(hangUp.signal)
    .finally(() => clearInterval(beat))
    .then(
      (text) => body.end(text.slice(heading.length)),
      (error) => body.destroy(error),
    );
  return reply.type('text/plain; charset=utf-8').send(body);
}
