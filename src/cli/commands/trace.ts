// The commands that inspect, convert and generate traces.
import { formatSize } from '../../base/sizes.js';
import { valuesFor } from '../../cache/settings-text.js';
import { count, flag, orElse, settings, text } from '../../operations/arguments.js';
import { percent } from '../../simulator/text-report.js';
import { convertTrace } from '../../trace/convert.js';
import { generate, rowSource, WORKLOAD } from '../../trace/generate.js';
import { describeTrace, HOT_READS, type TraceInfo } from '../../trace/info.js';
import { TraceReader } from '../../trace/reader.js';
import { command, json } from '../command.js';
import { printColumns, printJson } from '../output.js';
import { blockSize, printNotes, TRACE } from '../trace-input.js';

/** The longest bar of a histogram. It leaves room for the label and the counts on a terminal's line. */
const BAR_CHARACTERS = 30;

const OUTPUT = {
  output: orElse('-', text('[output]', 'the new file, gzipped if it ends in .gz, or - for standard output')),
  force: flag('--force', 'replace the output if it exists'),
};
const WORKLOAD_HELP = Object.entries(WORKLOAD.parameters).map(
  ([key, each]) => `  ${key}=${each.default}: ${each.description}\n`,
);

export const TRACE_COMMANDS = [
  command({
    name: 'trace info',
    summary: 'show the mix of requests, the working set, and how often and how soon blocks are read again',
    examples: ['traces/lab-storm.csv.gz'],
    arguments: { ...TRACE, blockSize, json },
    async run({ trace: path, ...flags }) {
      const info = await describeTrace(new TraceReader(path, flags), flags.blockSize);
      printNotes(info.notes);
      if (flags.json) printJson(info);
      else printInfo(info);
    },
  }),
  command({
    name: 'trace convert',
    summary: "write any trace in glassdisk's own format",
    examples: ['blkparse.txt boot.csv.gz'],
    arguments: { ...TRACE, ...OUTPUT },
    async run({ trace: path, output, ...flags }) {
      const reader = new TraceReader(path, flags);
      await convertTrace(reader, output, flags.force ?? false);
      printNotes(reader.notes());
    },
  }),
  command({
    name: 'trace generate',
    summary: "write a synthetic trace by NetShark's model: Zipf popularity, Pareto sizes, correlations and sessions",
    arguments: {
      param: settings('--param <name=value>', 'a parameter of the workload; repeatable'),
      seed: orElse(1, count('--seed <number>', 'the same seed gives the same trace')),
      ...OUTPUT,
    },
    examples: ['day.csv.gz --param objects=5000 --param zipf=0.8'],
    more: `\nParameters:\n${WORKLOAD_HELP.join('')}`,
    run: ({ output, param = {}, seed, force = false }) =>
      convertTrace(rowSource(generate(valuesFor('The workload', WORKLOAD, param), seed)), output, force),
  }),
];

function printInfo(info: TraceInfo): void {
  const { blocksRead, distinctBlocks, frequency } = info;
  const requests = Object.entries(info.requests).filter(([, { count }]) => count > 0);
  const classes = Object.entries(info.readBytes).filter(([, bytes]) => bytes > 0);
  printColumns([
    ['duration', `${info.seconds.toFixed(3)} s`],
    ['machines', `${info.clients} (sessions: ${info.sessions}, layers: ${info.layers})`],
    ...requests.map(([op, { count, bytes }]) => [
      `${op} rows`,
      bytes > 0 ? `${count} (${formatSize(bytes)})` : `${count}`,
    ]),
    [
      'read from',
      classes.map(([name, bytes]) => `${name} ${percent(bytes / info.requests.read.bytes)}`).join(', ') || '-',
    ],
    ['blocks read', `${blocksRead}`],
    ['working set', `${distinctBlocks} blocks (${formatSize(distinctBlocks * info.blockSize)})`],
    [
      'read before',
      `${percent((blocksRead - distinctBlocks) / blocksRead)}, the most that can hit without prefetching`,
    ],
  ]);
  printHistogram(
    ['times read', 'blocks'],
    frequency.map(({ from, to, blocks }) => [from === to ? `${from}` : `${from}-${to}`, blocks]),
  );
  const intervals = info.reaccess.slice(0, info.reaccess.findLastIndex(({ reads }) => reads > 0) + 1);
  printHistogram(
    ['read again within', 'reads', `of blocks read over ${HOT_READS} times`],
    intervals.map(({ upToSeconds, reads, hotReads }) => [upToSeconds ? `${upToSeconds} s` : 'longer', reads, hotReads]),
  );
}

/** Each row is a label and some counts. The bar shows the first count. */
function printHistogram(headings: readonly string[], rows: readonly [string, ...number[]][]): void {
  if (rows.length === 0) return;
  const highest = Math.max(...rows.map(([, value]) => value));
  console.log();
  printColumns([
    [headings[0], '', ...headings.slice(1)],
    ...rows.map(([label, ...values]) => [
      label,
      '#'.repeat(Math.ceil((BAR_CHARACTERS * values[0]) / highest)),
      ...values.map(String),
    ]),
  ]);
}
