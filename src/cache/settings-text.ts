// Reads and checks numeric parameters, as they are written for a policy, a placement or a simulation.
import { GlassdiskError } from '../base/errors.js';
import { quote } from '../base/names.js';
import type { Parameter } from './policy.js';

export interface Parameterised<Name extends string = string> {
  readonly name: string;
  readonly parameters: Readonly<Record<Name, Parameter>>;
}

export function parseSetting(text: string): [string, number] {
  const [, key, value] = /^([^=]+)=(.*\S.*)$/.exec(text) ?? [];
  if (Number.isFinite(Number(value))) return [key, Number(value)];
  throw new GlassdiskError(`${quote(text)} is not a setting. Write it as NAME=NUMBER, such as sigma=0.2.`);
}

/** Every parameter, at its given value or its default. `kind` begins a message, as in "Policy". */
export function valuesFor<Name extends string>(
  kind: string,
  { name, parameters }: Parameterised<Name>,
  given: Readonly<Record<string, number>>,
): Record<Name, number> {
  for (const [key, value] of Object.entries(given)) {
    if (!Object.hasOwn(parameters, key)) {
      const known = Object.keys(parameters).join(', ') || 'none';
      throw new GlassdiskError(`${kind} ${name} has no parameter ${quote(key)}. It has: ${known}.`);
    }
    const { min, max, integer } = parameters[key as Name];
    if (!(value >= min && value <= max) || (integer && !Number.isInteger(value))) {
      const number = integer ? 'a whole number' : 'a number';
      throw new GlassdiskError(`Parameter ${key} of ${name} must be ${number} from ${min} to ${max}, not ${value}.`);
    }
  }
  const declared = Object.entries<Parameter>(parameters);
  return Object.fromEntries(declared.map(([key, parameter]) => [key, given[key] ?? parameter.default])) as Record<
    Name,
    number
  >;
}

export function nameIn(text: string): string {
  return text.split(':')[0].trim().toLowerCase();
}

/** Reads `NAME` or `NAME:KEY=VALUE:KEY=VALUE`. The label has the name, and the parameters that are not at their defaults. */
export function chooseFrom<Definition extends Parameterised>(
  kind: string,
  definitions: readonly Definition[],
  text: string,
  extra: Readonly<Record<string, number>> = {},
): { definition: Definition; parameters: Record<string, number>; given: string[]; label: string } {
  const [written, ...settings] = text.split(':');
  const definition = definitions.find(({ name }) => name === nameIn(text));
  if (!definition) {
    const known = definitions.map(({ name }) => name).join(', ');
    throw new GlassdiskError(`There is no ${kind.toLowerCase()} named ${quote(written)}. Choose one of: ${known}.`);
  }
  const given = { ...Object.fromEntries(settings.map(parseSetting)), ...extra };
  const parameters = valuesFor(kind, definition, given);
  const changed = Object.entries(parameters).filter(([key, value]) => value !== definition.parameters[key].default);
  const label = [definition.name, ...changed.map((pair) => pair.join('='))].join(':');
  return { definition, parameters, given: Object.keys(given), label };
}
