// An A/B test, which has two policies take turns on the live server.

import type { Estimate, ExperimentReport, Measures } from '../../server/experiments/experiment-report.js';
import type { ArmName } from '../../store/catalog/experiment-log.js';
import { choice, count, fraction, text } from '../arguments.js';
import { inColumns, table } from '../display.js';
import { operation } from '../operation.js';
import { control, policyLabels, whenLive } from './controls.js';

const answers = 'What `ab status --json` prints.';

export const AB_TESTS = [
  operation({
    name: 'ab start',
    summary: 'start an A/B test of two policies',
    description: 'The policies A and B take turns at random with the whole cache, for about one boot storm each time.',
    examples: ['lru cpcs+', 'cpcs cpcs:sigma=0.2 --share 0.25'],
    arguments: {
      a: text('<a>'),
      b: text('<b>'),
      share: fraction('--share <fraction>', "B's share of the periods", { default: 0.5 }),
    },
    effect: 'creates',
    answers,
    async run(input, context) {
      const [a, b] = await policyLabels(context, [input.a, input.b]);
      return control(context, 'startExperiment', { a, b, share: input.share });
    },
    show: ({ id }, _, store) =>
      `A/B ${id} runs${whenLive(store)}. Boot some machines, and then see: glassdisk ab status`,
  }),
  operation({
    name: 'ab status',
    summary: 'show the results of both policies, and how much more data a verdict needs',
    arguments: { id: count('[id]', 'an ID from ab list (default: the latest)') },
    effect: 'reads',
    run: ({ id }, context) => control(context, 'report', { id }),
    show: describe,
  }),
  operation({
    name: 'ab list',
    summary: 'list every A/B that this store has run',
    effect: 'reads',
    run: (_, context) => control(context, 'reports', {}),
    show: (reports) =>
      table(reports, 'No A/B yet. Begin one with: glassdisk ab start A B', {
        ID: ({ id }) => `${id}`,
        STARTED: ({ startedAt }) => startedAt,
        A: ({ arms }) => arms.a.policy,
        B: ({ arms }) => arms.b.policy,
        BOOTS: ({ arms }) => `${arms.a.boots} + ${arms.b.boots}`,
        WINNER: ({ winner }) => winner?.toUpperCase() ?? '-',
        STATE: stateOf,
      }),
  }),
  operation({
    name: 'ab promote',
    summary: "end the A/B, and give the whole cache to one arm's policy",
    examples: ['', 'b'],
    arguments: { arm: choice('[arm]', 'the arm (default: the winner)', ['a', 'b']) },
    answers,
    run: ({ arm }, context) => control(context, 'promote', { arm }),
    show: ({ arms, promoted }, _, store) => `The policy is ${arms[promoted as ArmName].policy}${whenLive(store)}.`,
  }),
  operation({
    name: 'ab stop',
    summary: 'end the A/B and return to the earlier policy; the results are kept',
    answers,
    run: (_, context) => control(context, 'stopExperiment', {}),
    show: describe,
  }),
];

function stateOf({ endedAt, promoted }: ExperimentReport): string {
  if (promoted) return `${promoted.toUpperCase()} promoted`;
  return endedAt ? 'ended' : 'running';
}

function describe(report: ExperimentReport): string {
  const { arms, difference } = report;
  const both = [arms.a, arms.b];
  const cellsFor = (name: keyof Measures, format: (value: number) => string): string[] =>
    [...both, difference].map((measures) => formatEstimate(measures[name], format));
  const heading = `A/B ${report.id}, started ${report.startedAt}: ${stateOf(report)}. In brackets: confidence intervals.`;
  const figures = inColumns([
    ['', 'A', 'B', 'B - A'],
    ['policy', ...both.map(({ policy }) => policy), ''],
    ['share', ...both.map(({ share }) => `${Math.round(100 * share)}%`), ''],
    // A server that has not been restarted since an upgrade reports none.
    ['periods', ...both.map(({ periods }) => `${periods ?? '-'}`), ''],
    ['disks', ...both.map(({ users }) => `${users.length}`), ''],
    ['boots', ...both.map(({ boots }) => `${boots}`), ''],
    ['hits, %', ...cellsFor('hitRatio', (value) => (100 * value).toFixed(1))],
    ['store/read', ...cellsFor('storeBlocksPerRead', (value) => value.toFixed(2))],
    ['read ms', ...cellsFor('latencyMs', (value) => value.toFixed(3))],
  ]);
  return [heading, figures, report.verdict].join('\n\n');
}

function formatEstimate(estimate: Estimate | null, format: (value: number) => string): string {
  if (!estimate) return '-';
  return format(estimate.value) + (estimate.interval ? ` (${estimate.interval.map(format).join(' to ')})` : '');
}
