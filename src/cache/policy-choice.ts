// From the way in which users write a policy, `NAME` or `NAME:KEY=VALUE:KEY=VALUE`, to one that can run.
import { GlassdiskError } from '../errors.js';
import { quote } from '../vdisk/names.js';
import { customPolicy, knownPolicies } from './custom-policies.js';
import { guardedPolicy } from './guarded-policy.js';
import type { Policy, PolicyDefinition, PolicyHost, Residency } from './policy.js';

/** A policy with its parameters checked, ready to be put in front of a cache. */
export interface PolicyChoice {
  readonly name: string;
  /** The name, and the parameters that are not at their defaults. `choosePolicy` reads it back. */
  readonly label: string;
  readonly parameters: Readonly<Record<string, number>>;
  readonly offline: boolean;
  /** It is not built in. Then another thread can run it only if it has a `file`. */
  readonly custom: boolean;
  readonly file?: string;
  /** Without `onFailure`, the failure of a custom policy is thrown. */
  create(cache: Residency, host: PolicyHost, onFailure?: (error: Error) => void): Policy;
}

export function policyNameIn(text: string): string {
  return text.split(':')[0].trim().toLowerCase();
}

/** What `extra` sets counts over what the text does. */
export function choosePolicy(text: string, extra: Readonly<Record<string, number>> = {}): PolicyChoice {
  const [written, ...settings] = text.split(':');
  const name = policyNameIn(text);
  const definition = knownPolicies().find((policy) => policy.name === name);
  if (!definition) {
    const known = knownPolicies()
      .map((policy) => policy.name)
      .join(', ');
    throw new GlassdiskError(`There is no policy named ${quote(written)}. Choose one of: ${known}.`);
  }
  const given = { ...Object.fromEntries(settings.map(parseSetting)), ...extra };
  for (const [key, value] of Object.entries(given)) checkParameter(definition, key, value);
  const declared = Object.entries(definition.parameters);
  const parameters = Object.fromEntries(declared.map(([key, parameter]) => [key, given[key] ?? parameter.default]));
  definition.check?.(parameters);
  const changed = declared.filter(([key, parameter]) => parameters[key] !== parameter.default);
  const custom = customPolicy(name);
  return {
    name,
    label: [name, ...changed.map(([key]) => `${key}=${parameters[key]}`)].join(':'),
    parameters,
    offline: definition.offline ?? false,
    custom: custom !== undefined,
    file: custom?.file,
    create: (cache, host, onFailure) =>
      custom
        ? guardedPolicy(definition, { ...host, cache, parameters }, onFailure)
        : definition.create({ ...host, cache, parameters }),
  };
}

export function chooseLivePolicy(text: string, extra?: Readonly<Record<string, number>>): PolicyChoice {
  const choice = choosePolicy(text, extra);
  if (choice.offline)
    throw new GlassdiskError(`${choice.name} looks into the future, so only glassdisk sim can run it.`);
  return choice;
}

export function parseSetting(text: string): [string, number] {
  const [, key, value] = /^([^=]+)=(.*\S.*)$/.exec(text) ?? [];
  if (Number.isFinite(Number(value))) return [key, Number(value)];
  throw new GlassdiskError(`${quote(text)} is not a setting. Write it as NAME=NUMBER, such as sigma=0.2.`);
}

function checkParameter({ name, parameters }: PolicyDefinition, key: string, value: number): void {
  if (!Object.hasOwn(parameters, key)) {
    const known = Object.keys(parameters).join(', ') || 'none';
    throw new GlassdiskError(`Policy ${name} has no parameter ${quote(key)}. It has: ${known}.`);
  }
  const { min, max, integer } = parameters[key];
  if (!(value >= min && value <= max) || (integer && !Number.isInteger(value))) {
    const kind = integer ? 'a whole number' : 'a number';
    throw new GlassdiskError(`Parameter ${key} of ${name} must be ${kind} from ${min} to ${max}, not ${value}.`);
  }
}
