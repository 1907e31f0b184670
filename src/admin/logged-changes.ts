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
import { objectWith } from './schemas.js';
import { administratorOf } from './sign-in.js';

/** The routes that take a POST and change nothing that lasts. */
const UNCHANGING = /\/(status|list|refresh|warm|sign-in|sign-out)$/;
/** A class list, which comes as `text` or `base64`, may have passwords. */
const LIST_FIELD = /^(text|base64)$/i;
const SECRET_FIELD = /password|token|secret/i;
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
  const answers = new WeakMap<FastifyRequest, unknown>();
  const startedAt = new Date().toISOString();
  let isStopping = false;
  api.addHook('preClose', async () => {
    isStopping = true;
  });
  api.addHook('preHandler', async (request) => {
    if (!isChange(request) || isSameSecret(`${request.headers[COMMAND_HEADER]}`, commandKey)) return;
    const body = bodyOf(request);
    const action = `POST ${pathOf(request)}${body === '{}' ? '' : ` ${body}`}`;
    underWay.set(request, await beginChange(store.folder, actorOf(request), action, jobOf(request)));
  });
  api.addHook('preSerialization', async (request, _reply, answer) => void answers.set(request, answer));
  // Unlike onResponse, this runs before the caller has its answer, and even if it has hung up.
  api.addHook('onSend', async (request, { statusCode }, payload) => {
    if (!isChange(request)) return;
    // A job outlasts its connection, and a closed socket has no address.
    const actor = actorOf(request);
    const end = async (isDone: boolean, answer: unknown): Promise<void> => {
      // Work that breaks as the server stops may have committed first, so it stays unfinished.
      if (!isDone && isStopping) return;
      // The cause of a refusal may quote a cell of a class list.
      const hasList = Object.keys(request.body ?? {}).some((field) => LIST_FIELD.test(field));
      const report = isDone || !hasList ? loggedOf(answer) : undefined;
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
    { schema: { querystring: LAST_CHANGES } },
    async ({ query }) => (await readLastChanges(store.folder, query.last)).map(listed),
  );
}

function isChange(request: FastifyRequest): boolean {
  return request.method === 'POST' && !UNCHANGING.test(request.routeOptions.url ?? '') && !isDryRun(request);
}

/** A route that has no dry run may ignore the field, and make its change. */
function isDryRun({ routeOptions, body }: FastifyRequest): boolean {
  const schema = routeOptions.schema?.body as { properties?: { dryRun?: object } } | undefined;
  return schema?.properties?.dryRun !== undefined && (body as { dryRun?: unknown } | undefined)?.dryRun === true;
}

function actorOf(request: FastifyRequest): Extract<Actor, { address: string }> {
  const [name, address] = [administratorOf(request), request.ip];
  return name === undefined ? { kind: 'token', address } : { kind: 'administrator', name, address };
}

/** No change is made by a query, and a caller may have put its token there. */
function pathOf({ url }: FastifyRequest): string {
  return url.replace(/[?#].*/s, '');
}

function bodyOf({ body }: FastifyRequest): string {
  return JSON.stringify(body, (field, value) => (SECRET_FIELD.test(field) || LIST_FIELD.test(field) ? '…' : value));
}
