// The commands of an A/B test, which runs two policies side by side on the live server.
import { Argument, type Command } from 'commander';
import type { Estimate, ExperimentReport, Measures } from '../../server/experiments/experiment-report.js';
import { labelsOf } from '../../server/policy-files.js';
import type { ArmName } from '../../store/catalog/experiment-log.js';
import { count, fraction } from '../arguments.js';
import { control } from '../logged-control.js';
import { example, printColumns, printJson, printList, whenLive } from '../output.js';
import { creatingStore, readingStore, withStore } from '../with-store.js';

export function addAbCommands(program: Command): void {
  const ab = program.command('ab').description('compare two policies on the live server, each with its own users');

  ab.command('start <a> <b>')
    .summary('start an A/B test of two policies')
    .description('Split the cache and the users between the policies A and B. Both start with an empty cache.')
    .option('--share <fraction>', "B's share of the cache and of the users", fraction, 0.5)
    .addHelpText('after', example('ab start lru cpcs+', 'ab start cpcs cpcs:sigma=0.2 --share 0.25'))
    .action((first: string, second: string, { share }: { share: number }) =>
      creatingStore(ab, async (store) => {
        const [a, b] = await labelsOf(store.catalog, [first, second]);
        const { answer, live } = await control(store, 'startExperiment', { a, b, share });
        console.log(`A/B ${answer.id} runs${whenLive(live)}. Boot some machines, and then see: glassdisk ab status`);
      }),
    );

  ab.command('status')
    .argument('[id]', 'an ID from ab list (default: the latest)', count)
    .description('show the results of both policies, with 95% confidence intervals across boots')
    .option('--json', 'print JSON')
    .addHelpText('after', example('ab status'))
    .action((id: number | undefined, { json }: { json?: boolean }) =>
      readingStore(ab, async (store) =>
        (json ? printJson : printReport)((await control(store, 'report', { id })).answer),
      ),
    );

  ab.command('list')
    .description('list every A/B that this store has run')
    .option('--json', 'print JSON')
    .addHelpText('after', example('ab list'))
    .action(({ json }: { json?: boolean }) =>
      readingStore(ab, async (store) => {
        printList(
          (await control(store, 'reports', {})).answer,
          json,
          'No A/B yet. Begin one with: glassdisk ab start A B',
          {
            ID: ({ id }) => `${id}`,
            STARTED: ({ startedAt }) => startedAt,
            A: ({ arms }) => arms.a.policy,
            B: ({ arms }) => arms.b.policy,
            BOOTS: ({ arms }) => `${arms.a.boots} + ${arms.b.boots}`,
            WINNER: ({ winner }) => winner?.toUpperCase() ?? '-',
            STATE: stateOf,
          },
        );
      }),
    );

  ab.command('promote')
    .addArgument(new Argument('[arm]', 'the arm (default: the winner)').choices(['a', 'b']))
    .description("end the A/B, and give the whole cache to one arm's policy")
    .addHelpText('after', example('ab promote', 'ab promote b'))
    .action((arm: ArmName | undefined) =>
      withStore(ab, async (store) => {
        const { answer, live } = await control(store, 'promote', { arm });
        console.log(`The policy is ${answer.arms[answer.promoted as ArmName].policy}${whenLive(live)}.`);
      }),
    );

  ab.command('stop')
    .description('end the A/B and return to the earlier policy; the results are kept')
    .addHelpText('after', example('ab stop'))
    .action(() => withStore(ab, async (store) => printReport((await control(store, 'stopExperiment', {})).answer)));
}

function stateOf({ endedAt, promoted }: ExperimentReport): string {
  if (promoted) return `${promoted.toUpperCase()} promoted`;
  return endedAt ? 'ended' : 'running';
}

function printReport(report: ExperimentReport): void {
  const { arms, difference } = report;
  const both = [arms.a, arms.b];
  const cellsFor = (name: keyof Measures, format: (value: number) => string): string[] =>
    [...both, difference].map((measures) => formatEstimate(measures[name], format));
  console.log(`A/B ${report.id}, started ${report.startedAt}: ${stateOf(report)}. In brackets: 95% intervals.\n`);
  printColumns([
    ['', 'A', 'B', 'B - A'],
    ['policy', ...both.map(({ policy }) => policy), ''],
    ['share', ...both.map(({ share }) => `${Math.round(100 * share)}%`), ''],
    ['users', ...both.map(({ users }) => `${users.length}`), ''],
    ['boots', ...both.map(({ boots }) => `${boots}`), ''],
    ['hits, %', ...cellsFor('hitRatio', (value) => (100 * value).toFixed(1))],
    ['store/read', ...cellsFor('storeBlocksPerRead', (value) => value.toFixed(2))],
    ['read ms', ...cellsFor('latencyMs', (value) => value.toFixed(3))],
  ]);
  console.log(`\n${report.verdict}`);
}

function formatEstimate(estimate: Estimate | null, format: (value: number) => string): string {
  if (!estimate) return '-';
  return format(estimate.value) + (estimate.interval ? ` (${estimate.interval.map(format).join(' to ')})` : '');
}
