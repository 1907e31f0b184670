import { GlassdiskError } from '../../errors.js';
import type { MinerFactory } from '../../mining/miner.js';
import type { Policy, PolicyDefinition, Residency } from '../policy.js';
import { cpcs } from './cpcs.js';
import { lru } from './lru.js';
import { none } from './none.js';

export const POLICIES: readonly PolicyDefinition[] = [cpcs, lru, none];

export const DEFAULT_POLICY = 'cpcs';

/** A policy with its parameters checked, ready to be put in front of a cache. */
export interface PolicyChoice {
  readonly name: string;
  readonly parameters: Readonly<Record<string, number>>;
  create(cache: Residency, createMiner: MinerFactory): Policy;
}

export function choosePolicy(name: string, given: Readonly<Record<string, number>> = {}): PolicyChoice {
  const definition = POLICIES.find((policy) => policy.name === name);
  if (!definition) {
    const known = POLICIES.map((policy) => policy.name).join(', ');
    throw new GlassdiskError(`There is no policy named ${JSON.stringify(name)}. Choose one of: ${known}.`);
  }
  for (const [key, value] of Object.entries(given)) checkParameter(definition, key, value);
  const parameters = Object.fromEntries(
    Object.entries(definition.parameters).map(([key, parameter]) => [key, given[key] ?? parameter.default]),
  );
  definition.check?.(parameters);
  return { name, parameters, create: (cache, createMiner) => definition.create({ cache, parameters, createMiner }) };
}

function checkParameter({ name, parameters }: PolicyDefinition, key: string, value: number): void {
  if (!Object.hasOwn(parameters, key)) {
    const known = Object.keys(parameters).join(', ') || 'none';
    throw new GlassdiskError(`Policy ${name} has no parameter ${JSON.stringify(key)}. It has: ${known}.`);
  }
  const { min, max, integer } = parameters[key];
  if (!(value >= min && value <= max) || (integer && !Number.isInteger(value))) {
    const kind = integer ? 'a whole number' : 'a number';
    throw new GlassdiskError(`Parameter ${key} of ${name} must be ${kind} from ${min} to ${max}, not ${value}.`);
  }
}
