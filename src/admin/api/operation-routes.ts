// Makes a route of each operation, and of each of its aliases.
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { GlassdiskError } from '../../base/errors.js';
import { type Argument, schemaOf } from '../../operations/arguments.js';
import { OPERATIONS, operationNamed } from '../../operations/list.js';
import {
  type Answered,
  type Input,
  isChange,
  type Live,
  type Operation,
  performForApi,
  whyNoRoute,
} from '../../operations/operation.js';
import { loggedAs } from '../answer-report.js';
import type { DiskThreads } from '../console/disk-threads.js';
import { progressOf } from '../console/jobs.js';
import { objectWith } from '../schemas.js';
import { seenBy, storeFor } from '../seen-routes.js';
import { teacherOf } from '../sign-in.js';
import { ALIASES, type Alias } from './aliases.js';

type Parts = Pick<Live, 'store' | 'server' | 'waiting' | 'passwords'>;
type Fields = Record<string, unknown>;

interface Route {
  readonly method: string;
  readonly url: string;
  readonly schema: object;
  inputOf(request: FastifyRequest): Input;
  answerOf?(answer: Fields): object;
}

export function addOperationRoutes(api: FastifyInstance, parts: Parts, threads: DiskThreads): void {
  const stop = new AbortController();
  const unfinished = new Set<Promise<unknown>>();
  api.addHook('preClose', async () => {
    stop.abort(new GlassdiskError('The work was ended, because the server is stopping.'));
    await Promise.allSettled(unfinished);
  });
  const liveFor = (request: FastifyRequest, reply: FastifyReply): Live => ({
    ...parts,
    stopping: stop.signal,
    finishBeforeStop(work) {
      unfinished.add(work);
      work.finally(() => unfinished.delete(work)).catch(() => {});
    },
    hasCallerHungUp: () => request.socket.destroyed,
    onceAnswered: (then) => reply.raw.once('finish', then),
  });

  const add = (operation: Operation, { inputOf, answerOf = (answer) => answer, ...route }: Route): unknown =>
    api.route({
      ...route,
      config: {
        isNeverJob: operation.hasSecretAnswer,
        isForTeachers: operation.teachers !== undefined,
        isChange: (request: FastifyRequest) => isChange(operation, inputOf(request)),
      },
      async handler(request, reply) {
        const [input, onProgress, teacher] = [inputOf(request), progressOf(request), teacherOf(request)];
        const { inThread } = operation;
        const answer = await ((typeof inThread === 'function' ? inThread(input) : inThread)
          ? threads.run(operation.name, input, { seen: seenBy(request), teacher, onProgress })
          : performForApi(operation, input, {
              store: storeFor(request, parts.store),
              onProgress,
              teacher,
              live: liveFor(request, reply),
            }));
        if (Array.isArray(answer)) return answer;
        const { logged, failure, ...rest } = answer as Answered;
        if (failure) throw new GlassdiskError(rest.report?.join('\n') ?? failure);
        return loggedAs(logged ?? rest.report, answerOf(rest));
      },
    });

  for (const operation of OPERATIONS) if (!whyNoRoute(operation)) add(operation, ownRouteOf(operation));
  for (const alias of ALIASES) add(operationNamed(alias[1]), aliasRouteOf(alias));
}

function ownRouteOf(operation: Operation): Route {
  const fields = Object.entries(operation.arguments).filter(([, { isOnHost }]) => !isOnHost);
  const body = objectWith(
    Object.fromEntries(fields.map(([field, argument]) => [field, schemaOf(argument)])),
    fields.flatMap(([field, { isRequired }]) => (isRequired ? [field] : [])),
  );
  const clashes = fields.flatMap(([field, { conflicts = [] }]) => conflicts.map((other) => [field, other]));
  const { summary, json, answers = json && 'What the command prints with `--json`.' } = operation;
  return {
    method: 'POST',
    url: `/api/operations/${operation.name.replace(' ', '/')}`,
    schema: { summary, description: answers, tags: ['Operations'], body },
    inputOf({ body: input }) {
      const clash = clashes.find((pair) => pair.every((field) => ((input as Input)[field] ?? false) !== false));
      if (clash) throw new GlassdiskError(`Give ${clash.join(' or ')}, not both.`);
      return input as Input;
    },
  };
}

function aliasRouteOf([route, name, list = '', quirks = {}]: Alias): Route {
  const [method, url] = route.split(' ');
  const declared = operationNamed(name).arguments;
  // A query has only text, so its flags must be coerced too.
  const coerces = quirks.isLoose || method === 'GET';
  const usual = (argument: Argument): object =>
    coerces && argument.type === 'flag' ? { type: 'boolean' } : schemaOf(argument);
  const fields = Array.from(
    list.matchAll(/(changes\.)?(\w+)(?:=(\w+))?(!)?/g),
    ([, isNested, field, argument = field, isRequired]) => ({
      ...{ field, argument, isNested, isRequired },
      schema: quirks.schemas?.[field] ?? usual(declared[argument]),
    }),
  );
  const objectOf = (some: typeof fields, more: Fields = {}): object => {
    const properties = some.map(({ field, schema }) => [field, schema]);
    const required = [...some.flatMap(({ field, isRequired }) => (isRequired ? [field] : [])), ...Object.keys(more)];
    const all = { ...Object.fromEntries(properties), ...more };
    return quirks.isLoose ? { type: 'object', properties: all, required } : objectWith(all, required);
  };
  const nested = fields.filter(({ isNested }) => isNested);
  const given = objectOf(
    fields.filter(({ isNested }) => !isNested),
    nested.length > 0 ? { changes: objectOf(nested) } : {},
  );
  const [, inPath] = /:(\w+)/.exec(url) ?? [];
  return {
    method,
    url,
    schema: {
      summary: `the same as \`${name}\``,
      description: quirks.remark,
      tags: ['Aliases'],
      ...(method === 'POST' ? { body: given } : fields.length > 0 && { querystring: given }),
      // This turns the text into a number, or into a list of one.
      ...(inPath && { params: objectWith({ [inPath]: schemaOf(declared[inPath]) }) }),
    },
    inputOf(request) {
      const sent = (method === 'POST' ? request.body : request.query) as Fields;
      const values = fields.map(({ field, argument, isNested }) => [
        argument,
        (isNested ? (sent.changes as Fields) : sent)[field],
      ]);
      const input = { ...Object.fromEntries(values), ...(request.params as Fields) };
      return { ...input, ...quirks.adds?.(input) };
    },
    answerOf: quirks.answer,
  };
}
