// Turns a policy as users write it, `NAME` or `NAME:KEY=VALUE:KEY=VALUE`, into one that can run.
import { GlassdiskError } from '../../base/errors.js';
import type { Policy, PolicyHost, Residency } from '../policy.js';
import { chooseFrom } from '../settings-text.js';
import { customPolicy, knownPolicies } from './custom-policies.js';
import { guardedPolicy } from './guarded-policy.js';

/** A policy with its parameters checked, ready to be put in front of a cache. */
export interface PolicyChoice {
  readonly name: string;
  /** The name, and the parameters that are not at their defaults. `choosePolicy` reads it back. */
  readonly label: string;
  readonly parameters: Readonly<Record<string, number>>;
  readonly offline: boolean;
  /** True if it is not built in. Another thread can then run it only if it has a `file`. */
  readonly custom: boolean;
  readonly file?: string;
  /** Without `onFailure`, the failure of a custom policy is thrown. */
  create(cache: Residency, host: PolicyHost, onFailure?: (error: Error) => void): Policy;
}

/** Settings in `extra` override those in the text. */
export function choosePolicy(text: string, extra: Readonly<Record<string, number>> = {}): PolicyChoice {
  const { definition, parameters, given, label } = chooseFrom('Policy', knownPolicies(), text, extra);
  const { name } = definition;
  definition.check?.(parameters, given);
  const custom = customPolicy(name);
  return {
    name,
    label,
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
