// Describes the API as OpenAPI 3.1, from the routes' own schemas. docs/reference/api.md is made from that.
import { readFileSync } from 'node:fs';
import type { FastifyInstance, RouteOptions } from 'fastify';
import { OPERATIONS } from '../../operations/list.js';
import { whyNoRoute } from '../../operations/operation.js';
import { about, text, texts } from '../schemas.js';

interface ObjectSchema {
  readonly properties?: Readonly<Record<string, object>>;
  readonly required?: readonly string[];
}

interface RouteSchema {
  readonly summary?: string;
  readonly description?: string;
  readonly tags?: readonly string[];
  readonly security?: readonly object[];
  readonly body?: ObjectSchema;
  readonly querystring?: ObjectSchema;
}

const asJson = (schema: object): object => ({ content: { 'application/json': { schema } } });
const answer = (name: string): object => ({ $ref: `#/components/responses/${name}` });
const COMPONENTS = {
  securitySchemes: { token: { type: 'http', scheme: 'bearer' } },
  responses: {
    done: {
      description: 'The answer. A change says what it did in `report`.',
      ...asJson({ properties: { report: texts } }),
    },
    job: {
      description: 'With the header Glassdisk-Job: the change goes on as a `job`.',
      ...asJson({ type: 'object' }),
    },
    refused: {
      description: 'The cause of a failure.',
      ...asJson({ properties: { error: text }, required: ['error'] }),
    },
  },
};
const SEEN = { type: 'object', description: 'the marks of the things that the caller relies on' };

/** Covers the routes that are added to `api` afterwards. */
export function addOpenApi(api: FastifyInstance): void {
  const routes: RouteOptions[] = [];
  api.addHook('onRoute', (route) => void (route.method !== 'HEAD' && routes.push(route)));
  api.get('/api/openapi.json', about('this API, as OpenAPI 3.1'), async () => {
    const { version } = JSON.parse(readFileSync(new URL('../../../package.json', import.meta.url), 'utf8'));
    const paths: Record<string, object> = {};
    for (const route of routes) {
      const path = route.url.replace(/:(\w+)/g, '{$1}');
      paths[path] = { ...paths[path], [`${route.method}`.toLowerCase()]: describe(route) };
    }
    const without = OPERATIONS.flatMap((each) => (whyNoRoute(each) ? [`- \`${each.name}\`: ${whyNoRoute(each)}`] : []));
    const description = [
      'No route takes a path on the host. These operations have only a command:',
      '',
      ...without,
    ].join('\n');
    return {
      openapi: '3.1.0',
      info: { title: 'glassdisk', version, description },
      security: [{ token: [] }],
      paths,
      components: COMPONENTS,
    };
  });
}

function describe({ method, url, schema, config }: RouteOptions): object {
  const { summary, description, tags = ['The server'], security, body, querystring: query } = schema as RouteSchema;
  const parameters = [
    ...Array.from(url.matchAll(/:(\w+)/g), ([, name]) => ({ name, in: 'path', required: true, schema: text })),
    ...Object.entries(query?.properties ?? {}).map(([name, schema]) => ({ name, in: 'query', schema })),
  ];
  // `seen` is taken out of a body before its route's schema is applied.
  const sent = body && {
    ...body,
    properties: { ...body.properties, seen: SEEN },
    propertyNames: undefined,
    ...('propertyNames' in body && { additionalProperties: false }),
  };
  const canBeJob = method === 'POST' && !security && !config?.isNeverJob;
  return {
    ...{ summary, description, tags, security, parameters },
    requestBody: sent && asJson(sent),
    responses: { 200: answer('done'), ...(canBeJob && { 202: answer('job') }), default: answer('refused') },
  };
}
