// The parameter references, made from the definitions of the policies, placements, sites and workload.
import { isDeepStrictEqual } from 'node:util';
import { POLICIES } from '../../src/cache/policies/registry.js';
import type { Parameter } from '../../src/cache/policy.js';
import { PLACEMENTS } from '../../src/cluster/placements/registry.js';
import { SITE_PARAMETERS, SITES } from '../../src/cluster/simulator/site.js';
import { WORKLOAD } from '../../src/trace/generate.js';
import { code, page, sentence, table } from './markdown.js';

type ParametersByName = Readonly<Record<string, Parameter>>;

interface Definition {
  readonly name: string;
  readonly summary: string;
  readonly parameters: ParametersByName;
}

export function policiesPage(): string {
  return page('Policy parameters', [
    'Set a parameter as `POLICY:NAME=VALUE`, or with `--param NAME=VALUE`. A value "in cache sizes" is a multiple of the\n' +
      'number of blocks that the cache holds. [Cache policies](../caches/policies.md) explains how each policy works.',
    ...sectionsFor(POLICIES),
  ]);
}

export function placementsPage(): string {
  return page('Placement parameters', [
    'Set a parameter as `--placement PLACEMENT:NAME=VALUE`. [Placements](../caches/placements.md) explains how each one works.',
    ...sectionsFor(PLACEMENTS),
  ]);
}

export function simulationPage(): string {
  const presets = Object.entries<Readonly<Record<string, number>>>(SITES).filter(
    ([, changes]) => Object.keys(changes).length > 0,
  );
  return page('Site and workload parameters', [
    'Set a parameter with `--param NAME=VALUE`.',
    '## Site',
    'These describe the networks and servers in [`glassdisk cluster sim`](../caches/placements.md#simulating-a-site). The\n' +
      'defaults are the site `campus`.',
    parametersTable(SITE_PARAMETERS),
    ...presets.flatMap(([name, changes]) => [
      `The site ${code(name)} differs in these:`,
      table(
        ['Parameter', 'Value'],
        Object.entries(changes).map(([key, value]) => [code(key), `${value}`]),
      ),
    ]),
    '## Workload',
    'These describe the trace that [`glassdisk trace generate`](../caches/traces.md#generating-a-workload) writes, by the\n' +
      `${code(WORKLOAD.name)} paper's model.`,
    parametersTable(WORKLOAD.parameters),
  ]);
}

function sectionsFor(definitions: readonly Definition[]): string[] {
  const takesAny = ({ parameters }: Definition): boolean => Object.keys(parameters).length > 0;
  return [
    ...definitions.filter(takesAny).flatMap((definition) => sectionFor(definition, definitions)),
    '## Without parameters',
    definitions
      .filter((definition) => !takesAny(definition))
      .map((definition) => `- ${summaryOf(definition)}`)
      .join('\n'),
  ];
}

/** A parameter that several definitions share is listed under the first of them, and only named under the others. */
function sectionFor(definition: Definition, all: readonly Definition[]): string[] {
  const ownerOf = (key: string): Definition | undefined =>
    all.find(({ parameters }) => isDeepStrictEqual(parameters[key], definition.parameters[key]));
  const keys = Object.keys(definition.parameters);
  const shared = all.flatMap((other) => {
    const names = other === definition ? [] : keys.filter((key) => ownerOf(key) === other);
    return names.length === 0
      ? []
      : [`It shares ${new Intl.ListFormat('en-GB').format(names.map(code))} with ${code(other.name)}.`];
  });
  const own = Object.entries(definition.parameters).filter(([key]) => ownerOf(key) === definition);
  return [`## ${definition.name}`, summaryOf(definition), parametersTable(Object.fromEntries(own)), ...shared];
}

function summaryOf({ name, summary }: Definition): string {
  return `${code(name)}: ${summary.replace(/\.?$/, '.')}`;
}

function parametersTable(parameters: ParametersByName): string {
  const rows = Object.entries(parameters).map(([name, parameter]) => [
    code(name),
    `${parameter.default}`,
    `${parameter.min} to ${parameter.max}${parameter.integer ? ', whole numbers' : ''}`,
    sentence(parameter.description),
  ]);
  return table(['Parameter', 'Default', 'Range', 'Meaning'], rows);
}
