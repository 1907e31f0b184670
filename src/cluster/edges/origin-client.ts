import { X509Certificate } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import * as http from 'node:http';
import * as https from 'node:https';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf, GlassdiskError, type Log, messageOf } from '../../base/errors.js';
import { textOf } from '../../base/text/lines.js';
import { EDGE_ROUTES, type LogAnswer, type LogReport, MAX_CHUNKS_PER_REQUEST, unframe } from './protocol.js';

/** The most connections that fetch chunks at once. */
const MAX_SOCKETS = 32;
/** An origin that sends nothing for this long counts as unreachable. */
const SILENCE_MS = 10_000;
/** The pause between attempts while it is unreachable. */
const RETRY_MS = 250;
const UNKNOWN_AUTHORITY = /^UNABLE_TO_(VERIFY_LEAF|GET_ISSUER)|SELF_SIGNED/;

/** The origin is down or out of reach, as opposed to refusing. */
export class Unreachable extends GlassdiskError {}

export interface Call {
  /** With `json` or `upload`, the request is a POST. */
  readonly json?: object;
  readonly upload?: AsyncIterable<Buffer>;
  /** How long the origin may be silent. */
  readonly silenceMs?: number;
  readonly signal?: AbortSignal;
  /** What a 404 means, for a route that older origins lack. */
  readonly whyMissing?: string;
}

/** `http://HOST:PORT`, perhaps with the token as its user or password. */
export function parseOriginUrl(text: string): { url: string; token?: string } {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url || !/^https?:$/.test(url.protocol))
    throw new GlassdiskError('Write the origin as the URL of its admin listener, such as http://192.0.2.1:10810.');
  return { url: `${url.origin}${url.pathname.replace(/\/$/, '')}`, token: url.password || url.username || undefined };
}

/** The certificates in a PEM file, without any key that is beside them. TLS itself would ignore a damaged one. */
export async function readAuthorities(path: string): Promise<string> {
  const blocks = (await textOf(path, 'certificate')).match(
    /-----BEGIN CERTIFICATE-----[^-]*(-----END CERTIFICATE-----)?/g,
  );
  if (!blocks) throw new GlassdiskError(`${path} holds no certificate in PEM format.`);
  try {
    return blocks.map((block) => new X509Certificate(block).toString()).join('');
  } catch (error) {
    throw new GlassdiskError(`${path} holds a damaged certificate (${messageOf(error)}).`);
  }
}

/** An edge's HTTP client for its origin. It keeps track of whether the origin can be reached. */
export class OriginClient {
  /** False from a failure to reach it until its next answer. */
  reachable = true;
  private readonly transport: typeof http | typeof https;
  /** The connection pool for chunks and the site's log only, so that a boot storm does not delay a report. */
  private readonly agent: http.Agent;
  private readonly closing = new AbortController();
  private readonly waiting = new AbortController();
  /**
   * Aborts all requests for chunks when the origin is lost. Otherwise each would wait for a socket and then time out.
   */
  private fetching = new AbortController();
  private nextProbeMs = 0;

  constructor(
    readonly url: string,
    private readonly token: string,
    private readonly log: Log,
    readonly ca?: string,
  ) {
    setMaxListeners(0, this.closing.signal, this.waiting.signal, this.fetching.signal);
    this.transport = url.startsWith('https:') ? https : http;
    this.agent = new this.transport.Agent({ keepAlive: true, maxSockets: MAX_SOCKETS, timeout: SILENCE_MS });
  }

  /** Fetches chunks. While the origin is down, one call at a time probes it and the others fail at once. */
  async chunks(layerId: string, indices: readonly number[]): Promise<Buffer[]> {
    const isProbe = !this.reachable;
    if (isProbe && performance.now() < this.nextProbeMs) throw new Unreachable('The origin is out of reach.', 'EIO');
    if (isProbe) this.nextProbeMs = Number.POSITIVE_INFINITY;
    const call = { signal: this.fetching.signal };
    const batches = Array.from({ length: Math.ceil(indices.length / MAX_CHUNKS_PER_REQUEST) }, async (_, at) => {
      const some = indices.slice(at * MAX_CHUNKS_PER_REQUEST, (at + 1) * MAX_CHUNKS_PER_REQUEST);
      return unframe(await this.bytes(`/layers/${layerId}/chunks?at=${some.join()}`, call, this.agent), some.length);
    });
    try {
      return (await Promise.all(batches)).flat();
    } finally {
      if (isProbe) this.nextProbeMs = performance.now() + RETRY_MS;
    }
  }

  async exchangeLog(report: LogReport): Promise<LogAnswer> {
    const call = { json: report, whyMissing: 'It is of an older version, which keeps no log of reads.' };
    return JSON.parse(`${await this.bytes('/log', call, this.agent)}`);
  }

  /** Repeats an attempt that finds the origin down, and fails once `waitMs` have passed. */
  async retry<Result>(attempt: () => Promise<Result>, waitMs: number): Promise<Result> {
    const { signal } = this.waiting;
    const giveUpMs = performance.now() + waitMs;
    for (;;) {
      try {
        return await attempt();
      } catch (error) {
        const leftMs = giveUpMs - performance.now();
        if (!(error instanceof Unreachable) || leftMs <= 0 || signal.aborted) throw error;
        await sleep(Math.min(RETRY_MS, leftMs), undefined, { signal }).catch(() => {});
      }
    }
  }

  async json<Answer>(path: string, call: Call): Promise<Answer> {
    return JSON.parse(`${await this.bytes(path, call)}`);
  }

  async bytes(path: string, call: Call = {}, agent?: http.Agent): Promise<Buffer> {
    return this.readAll(await this.open(path, call, agent), call);
  }

  async open(path: string, call: Call = {}, agent: http.Agent | false = false): Promise<http.IncomingMessage> {
    const { json, upload, silenceMs = SILENCE_MS } = call;
    const type = upload ? 'application/octet-stream' : json && 'application/json';
    const headers = { authorization: `Bearer ${this.token}`, ...(type && { 'content-type': type }) };
    const options = {
      method: type ? 'POST' : 'GET',
      headers,
      agent,
      ca: this.ca,
      signal: call.signal ?? this.closing.signal,
      timeout: silenceMs,
    };
    let ownFailure: unknown;
    const response = await new Promise<http.IncomingMessage>((resolve, reject) => {
      const request = this.transport.request(`${this.url}${EDGE_ROUTES}${path}`, options, resolve).on('error', reject);
      request.on('timeout', () => request.destroy(new Error(`it was silent for ${silenceMs / 1000} s`)));
      if (!upload) request.end(json && JSON.stringify(json));
      else
        pipeline(
          Readable.from(upload).on('error', (error) => {
            if (error instanceof GlassdiskError) ownFailure = error;
          }),
          request,
        ).catch(reject);
    }).catch((error) => {
      throw ownFailure ?? this.markUnreachable(error, call);
    });
    const { statusCode = 0 } = response;
    if (statusCode === 200) {
      this.reachable = true;
      return response;
    }
    const text = `${await this.readAll(response, call)}`;
    // A proxy in front of an origin that is down answers with such a status.
    if (statusCode >= 500) throw this.markUnreachable(new Error(`it answered with status ${statusCode}`), call);
    const cause =
      (statusCode === 404 ? call.whyMissing : text.startsWith('{"error"') && JSON.parse(text).error) ||
      `It answered with status ${statusCode}, as no glassdisk origin does.`;
    throw new GlassdiskError(`The origin ${this.url} refused: ${cause}`, 'EIO');
  }

  stopWaiting(): void {
    this.waiting.abort();
  }

  close(): void {
    this.stopWaiting();
    this.closing.abort();
    this.fetching.abort();
    this.agent.destroy();
  }

  private async readAll(response: http.IncomingMessage, call: Call): Promise<Buffer> {
    const parts: Buffer[] = [];
    try {
      for await (const part of response) parts.push(part);
    } catch (error) {
      throw this.markUnreachable(error, call);
    }
    return Buffer.concat(parts);
  }

  private hintFor(cause: unknown): string {
    const code = codeOf(cause) ?? '';
    if (UNKNOWN_AUTHORITY.test(code)) return ' For a private authority, give its certificate with --origin-ca.';
    if (code === 'EPROTO') return ' If it has no TLS, write http:// instead.';
    const isCutOffAtOnce = this.transport === http && messageOf(cause) === 'socket hang up';
    return isCutOffAtOnce ? ' If it has TLS, write https:// instead.' : '';
  }

  private markUnreachable(cause: unknown, { signal }: Call): Unreachable {
    const reason = messageOf((cause as AggregateError).errors?.[0] ?? cause);
    const error = new Unreachable(`The origin ${this.url} is out of reach: ${reason}.${this.hintFor(cause)}`, 'EIO');
    if (signal?.aborted || this.closing.signal.aborted || !this.reachable) return error;
    this.log(error.message);
    this.reachable = false;
    this.fetching.abort();
    this.fetching = new AbortController();
    setMaxListeners(0, this.fetching.signal);
    return error;
  }
}
