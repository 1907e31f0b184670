// The vocabulary in which an operation declares its arguments. Each gives a type, a word or flag, and a JSON schema.

const STRING = { type: 'string' };
const BYTES = { type: 'integer', minimum: 0, maximum: Number.MAX_SAFE_INTEGER };

const SCHEMAS = {
  text: STRING,
  textOrNone: { type: ['string', 'null'] },
  texts: { type: 'array', items: STRING },
  // With a type, "no" or 0 would be coerced.
  flag: { enum: [true, false] },
  size: BYTES,
  sizeOrNone: { ...BYTES, type: ['integer', 'null'] },
  count: { type: 'integer', minimum: 1 },
  days: { type: 'integer', minimum: 0, maximum: 9999 },
  minutes: { type: 'integer', minimum: 0, maximum: 9999 },
  counts: { type: 'array', items: { type: 'integer' } },
  version: { type: 'integer' },
  seconds: { type: 'number', minimum: 0, maximum: 86_400 },
  period: { type: 'integer', minimum: 1 },
  fraction: { type: 'number' },
  settings: { type: 'object', additionalProperties: { type: 'number' } },
};

export type ArgumentType = keyof typeof SCHEMAS;

interface Traits {
  /** The other arguments that cannot be given with it. */
  readonly conflicts?: readonly string[];
  /** The help of its `--no-` flag, which gives false or null. */
  readonly no?: string;
  readonly default?: unknown;
  readonly choices?: readonly string[];
}

export interface Argument<Value = unknown> extends Traits {
  readonly type: ArgumentType;
  /** Its form in a command, such as `<name>`, `[names...]` or `--quota <size>`. Empty if only the API takes it. */
  readonly usage: string;
  readonly help: string;
  readonly isRequired: boolean;
  readonly isSecret?: boolean;
  readonly isOnHost?: boolean;
  readonly hasStandIn?: boolean;
  /** Reads a command's word, in place of the type's own parser. */
  parse?(text: string, before: never): unknown;
  /** Never set. It carries the type. */
  readonly value?: [Value];
}

/** By the name of the field in a request, and in the input of `run`. */
export type Arguments = Readonly<Record<string, Argument>>;
export type InputOf<Declared extends Arguments> = {
  readonly [Name in keyof Declared]: NonNullable<Declared[Name]['value']>[0];
};

type Declare<Value> = <Usage extends string>(
  usage: Usage,
  help?: string,
  traits?: Traits,
) => Argument<Usage extends `<${string}` ? Value : Value | undefined>;

function ofType<Value>(type: ArgumentType): Declare<Value> {
  return (usage, help = '', traits = {}) => ({ type, usage, help, isRequired: usage.startsWith('<'), ...traits });
}

export const text = ofType<string>('text');
export const textOrNone = ofType<string | null>('textOrNone');
export const texts = ofType<string[]>('texts');
export const flag = ofType<boolean>('flag');
export const size = ofType<number>('size');
export const sizeOrNone = ofType<number | null>('sizeOrNone');
export const count = ofType<number>('count');
export const days = ofType<number>('days');
export const minutes = ofType<number>('minutes');
export const counts = ofType<number[]>('counts');
export const version = ofType<number>('version');
export const seconds = ofType<number>('seconds');
/** In seconds. A command gives it with a unit. */
export const period = ofType<number>('period');
export const fraction = ofType<number>('fraction');
export const settings = ofType<Record<string, number>>('settings');

export function choice<const Choice extends string>(
  usage: string,
  help: string,
  choices: readonly Choice[],
): Argument<Choice | undefined> {
  return ofType<Choice>('text')(usage, help, { choices });
}

export function required<Value>(argument: Argument<Value | undefined>): Argument<Value> {
  return { ...argument, isRequired: true } as Argument<Value>;
}

/** A default that is text is read as a command's word would be. */
export function orElse<Value>(usual: Value | string, argument: Argument<Value | undefined>): Argument<Value> {
  return { ...argument, default: usual } as Argument<Value>;
}

/** It is never logged, and never a word of a command, which others on the host could see. */
export function secret(help: string): Argument<string | undefined> {
  return { ...text('', help), isSecret: true };
}

/** It names a path or a program on the host, which no caller of the API may. If it is required, there is no route. */
export function onHost<Value>(argument: Argument<Value>): Argument<Value> {
  return { ...argument, isOnHost: true };
}

/** As `onHost`, where the operation has something else to go by when it is called through the API. */
export function onHostWithStandIn<Value>(argument: Argument<Value>): Argument<Value | undefined> {
  return { ...argument, isOnHost: true, hasStandIn: true };
}

export function schemaOf({ type, help, choices, isSecret }: Argument): object {
  return {
    ...(choices ? { enum: choices } : SCHEMAS[type]),
    ...(help && { description: help }),
    ...(isSecret && { writeOnly: true }),
  };
}
