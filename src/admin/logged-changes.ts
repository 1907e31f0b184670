// Puts each change that is made through the API in the server's log and in the store's log of changes, and lists those.
import type { FastifyInstance, FastifyRequest } from 'fastify';
import {
  type Actor,
  beginChange,
  type Change,
  describeActor,
  describeChange,
  type EndChange,
  readLastChanges,
} from '../store/change-log.js';
import { COMMAND_HEADER } from '../store/server-file.js';
import type { Store } from '../store/store.js';
import { loggedOf } from './answer-report.js';
import { afterJob, jobOf } from './console/jobs.js';
import { isSameSecret } from './http.js';
import { about, objectWith } from './schemas.js';
import { administratorOf } from './sign-in.js';

/** A loose route lets any field through, so these are left out whatever its schema says. */
const STRAY_SECRET = /password|token|secret|^text$|^base64$/i;
const LAST_CHANGES = objectWith({ last: { type: 'integer', minimum: 1, maximum: 1000, default: 50 } });

export interface ListedChange extends Change {
  /** `by`, in words. */
  readonly who: string;
  /** The change, in sentences. */
  readonly what: readonly string[];
  /** It is unfinished, and the server that was making it has stopped. */
  readonly cutOff: boolean;
}

/** A request that has `commandKey` is a step of a command, which has put itself in the log of changes. */
export function logChanges(api: FastifyInstance, store: Store, commandKey: string): void {
  const underWay = new WeakMap<FastifyRequest, EndChange>();
  const changes = new WeakSet<FastifyRequest>();
  const answers = new WeakMap<FastifyRequest, unknown>();
  const startedAt = new Date().toISOString();
  let isStopping = false;
  api.addHook('preClose', async () => {
    isStopping = true;
  });
  api.addHook('preHandler', async (request) => {
    if (request.method !== 'POST' || request.routeOptions.config.isChange?.(request) === false) return;
    changes.add(request);
    if (isSameSecret(`${request.headers[COMMAND_HEADER]}`, commandKey)) return;
    const body = bodyOf(request);
    const action = `POST ${pathOf(request)}${body === '{}' ? '' : ` ${body}`}`;
    underWay.set(request, await beginChange(store.folder, actorOf(request), action, jobOf(request)));
  });
  api.addHook('preSerialization', async (request, _reply, answer) => void answers.set(request, answer));
  // Unlike onResponse, this runs before the caller has its answer, and even if it has hung up.
  api.addHook('onSend', async (request, { statusCode }, payload) => {
    if (!changes.has(request)) return;
    // A job outlasts its connection, and a closed socket has no address.
    const actor = actorOf(request);
    const end = async (isDone: boolean, answer: unknown): Promise<void> => {
      // Work that breaks as the server stops may have committed first, so it stays unfinished.
      if (!isDone && isStopping) return;
      // The cause of a refusal may quote a secret, such as a cell of a class list. None quotes a password.
      const mayQuote = secretsOf(request).some((field) => field !== 'password');
      const report = isDone || !mayQuote ? loggedOf(answer) : undefined;
      const warning = await underWay.get(request)?.(isDone ? 'done' : 'failed', report);
      if (!isDone) return;
      const route = pathOf(request);
      const line = `The API was called by ${describeActor(actor)}: ${route}.`;
      const fields = { address: actor.address, administrator: administratorOf(request), route };
      store.note('admin', line, { ...fields, body: JSON.parse(bodyOf(request)) });
      if (warning) store.log(`${line} ${warning}`);
    };
    if (statusCode === 202) afterJob(request, end);
    else await end(statusCode === 200, answers.get(request) ?? payload);
  });

  const listed = (change: Change): ListedChange => ({
    ...change,
    who: describeActor(change.by),
    what: describeChange(change),
    cutOff: change.outcome === 'unfinished' && change.by.kind !== 'command' && change.time < startedAt,
  });
  api.get<{ Querystring: { last: number } }>(
    '/api/changes',
    about('the last changes, as `changes --json` prints them, with `who`, `what` and `cutOff`', {
      querystring: LAST_CHANGES,
    }),
    async ({ query }) => (await readLastChanges(store.folder, query.last)).map(listed),
  );
}

/** The fields that were sent, and that the route's schema marks as secret. */
function secretsOf({ routeOptions, body }: FastifyRequest): string[] {
  const schema = routeOptions.schema?.body as { properties?: Record<string, { writeOnly?: boolean }> } | undefined;
  return Object.keys(body ?? {}).filter((field) => schema?.properties?.[field]?.writeOnly);
}

function actorOf(request: FastifyRequest): Extract<Actor, { address: string }> {
  const [name, address] = [administratorOf(request), request.ip];
  return name === undefined ? { kind: 'token', address } : { kind: 'administrator', name, address };
}

/** No change is made by a query, and a caller may have put its token there. */
function pathOf({ url }: FastifyRequest): string {
  return url.replace(/[?#].*/s, '');
}

function bodyOf(request: FastifyRequest): string {
  const secrets = secretsOf(request);
  return JSON.stringify(request.body, (field, value) =>
    secrets.includes(field) || STRAY_SECRET.test(field) ? '…' : value,
  );
}
