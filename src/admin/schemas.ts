// The parts from which routes describe their bodies, as JSON Schema.

/** An unknown field is refused, since a misspelt `dryRun` or `inRoom` would do what was not meant. */
export function objectWith(properties: object, required: readonly string[] = []): object {
  return { type: 'object', properties, required, propertyNames: { enum: Object.keys(properties) } };
}

export const bytes = { type: 'integer', minimum: 0, maximum: Number.MAX_SAFE_INTEGER };
export const flag = { enum: [true, false] };
export const text = { type: 'string' };
export const texts = { type: 'array', items: text };
