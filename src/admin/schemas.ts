// The parts from which routes describe themselves.
import type { FastifyRequest, FastifySchema } from 'fastify';

declare module 'fastify' {
  interface FastifySchema {
    summary?: string;
    tags?: readonly string[];
    security?: readonly object[];
  }
  interface FastifyContextConfig {
    /** Whether the request goes in the log of changes. By default, every POST does. */
    isChange?(request: FastifyRequest): boolean;
    isNeverJob?: boolean;
    /** Without it, a teacher is refused. */
    isForTeachers?: boolean;
  }
}

/** The `config` of a route that takes a POST, and changes nothing that lasts. */
export const HARMLESS = { isChange: () => false };

/** The options of a route, with its line in OpenAPI and in the manual. */
export function about(summary: string, more: FastifySchema = {}): { schema: FastifySchema } {
  return { schema: { summary, ...more } };
}

/** An unknown field is refused, since a misspelt `dryRun` or `inRoom` would do what was not meant. */
export function objectWith(properties: object, required: readonly string[] = []): object {
  const names = Object.keys(properties);
  return { type: 'object', properties, required, propertyNames: names.length > 0 && { enum: names } };
}

export const flag = { enum: [true, false] };
export const text = { type: 'string' };
export const texts = { type: 'array', items: text };
