// The reference of routes, made from the OpenAPI document of a server on an empty store.
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startService } from '../../src/admin/service.js';
import { Store } from '../../src/store/store.js';
import { code, page, sentence, table } from './markdown.js';

interface Schema {
  readonly properties?: Record<string, Schema>;
  readonly required?: readonly string[];
}

interface Route {
  readonly summary: string;
  readonly description?: string;
  readonly tags: readonly string[];
  readonly parameters: readonly { name: string; in: string }[];
  readonly requestBody?: { content: { 'application/json': { schema: Schema } } };
}

interface Document {
  readonly info: { description: string };
  readonly paths: Record<string, Record<string, Route>>;
}

const SECTIONS = {
  Operations:
    'Each does what [the command](commands.md) of that name does, and its fields are the words and options of that. Sizes are in\n' +
    'bytes. A change answers with the lines that the command would print in `report`, and with any warnings in `notes`. Nothing asks\n' +
    'first: send `dryRun` to hear what would be done or lost. A field that is not listed is refused.',
  'The server': '',
  Aliases: 'These run an operation under another path. In their fields and answers, `user` means a disk.',
  'For commands': 'A command that changes the store uses these to tell a running server.',
};

export async function apiPage(): Promise<string> {
  const { info, paths } = await openApiDocument();
  const routes = Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, route]) => ({ ...route, name: `${method.toUpperCase()} ${path}` })),
  );
  const sections = Object.entries(SECTIONS).flatMap(([tag, introduction]) => {
    const rows = routes
      .filter(({ tags }) => tags.includes(tag))
      .map((route) => [
        code(route.name),
        fieldsOf(route).join(', '),
        tag === 'Operations'
          ? (route.description ?? '')
          : `${sentence(route.summary)} ${route.description ?? ''}`.trim(),
      ]);
    const last = tag === 'Operations' ? 'Answer' : 'Purpose';
    return [
      `## ${tag}`,
      introduction,
      table(['Route', 'Fields', last], rows),
      tag === 'Operations' ? info.description : '',
    ];
  });
  return page('Routes', [
    '`GET /api/openapi.json` has the same routes as OpenAPI 3.1, with the type and meaning of each field. A field in bold is\n' +
      'required. A POST takes its fields as JSON, and a GET in its query. `GET /health` and `GET /metrics` are for monitoring,\n' +
      'and need no token.',
    ...sections,
  ]);
}

function fieldsOf({ parameters, requestBody }: Route): string[] {
  const named = ({ properties = {}, required = [] }: Schema, prefix = ''): string[] =>
    Object.entries(properties).flatMap(([name, schema]) => {
      if (name === 'seen') return [];
      if (schema.properties) return named(schema, `${name}.`);
      return required.includes(name) ? `**${code(prefix + name)}**` : code(prefix + name);
    });
  const inQuery = parameters.filter((each) => each.in === 'query').map(({ name }) => code(name));
  return [...inQuery, ...named(requestBody?.content['application/json'].schema ?? {})];
}

async function openApiDocument(): Promise<Document> {
  const folder = await mkdtemp(join(tmpdir(), 'glassdisk-docs-'));
  const store = new Store(folder);
  try {
    const anyPort = { host: '127.0.0.1', port: 0 };
    const { admin, stop } = await startService(store, {
      listen: [anyPort],
      admin: anyPort,
      policy: 'lru',
      cacheBytes: 2 ** 22,
      graceMs: 0,
    });
    const headers = { authorization: `Bearer ${admin.token}` };
    return await fetch(`${admin.url}/api/openapi.json`, { headers })
      .then((response) => response.json() as Promise<Document>)
      .finally(stop);
  } finally {
    store.close();
    await rm(folder, { recursive: true });
  }
}
