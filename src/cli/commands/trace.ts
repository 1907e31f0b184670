// The commands that inspect, convert and generate traces.
import type { Command } from 'commander';
import { formatSize } from '../../base/sizes.js';
import { valuesFor } from '../../cache/settings-text.js';
import { percent } from '../../simulator/text-report.js';
import { convertTrace } from '../../trace/convert.js';
import type { FormatOptions } from '../../trace/formats/detect.js';
import { generate, rowSource, WORKLOAD } from '../../trace/generate.js';
import { describeTrace, HOT_READS, type TraceInfo } from '../../trace/info.js';
import { TraceReader } from '../../trace/reader.js';
import { assignment, count, repeated } from '../arguments.js';
import { topicOf } from '../operation-commands.js';
import { example, printColumns, printJson } from '../output.js';
import { blockSizeOption, printNotes, takingTrace } from '../trace-input.js';

/** The longest bar of a histogram. It leaves room for the label and the counts on a terminal's line. */
const BAR_CHARACTERS = 30;

export function addTraceCommands(program: Command): void {
  const trace = topicOf(program, 'trace');

  takingTrace(trace.command('info'))
    .description('show the mix of requests, the working set, and how often and how soon blocks are read again')
    .addOption(blockSizeOption())
    .option('--json', 'print JSON')
    .addHelpText('after', example('trace info traces/lab-storm.csv.gz'))
    .action(async (path: string, flags: FormatOptions & { blockSize: number; json?: boolean }) => {
      const info = await describeTrace(new TraceReader(path, flags), flags.blockSize);
      printNotes(info.notes);
      if (flags.json) printJson(info);
      else printInfo(info);
    });

  takingTrace(trace.command('convert'))
    .argument('[output]', 'the new file, gzipped if it ends in .gz, or - for standard output', '-')
    .description("write any trace in glassdisk's own format")
    .option('--force', 'replace the output if it exists')
    .addHelpText('after', example('trace convert blkparse.txt boot.csv.gz'))
    .action(async (path: string, output: string, flags: FormatOptions & { force?: boolean }) => {
      const reader = new TraceReader(path, flags);
      await convertTrace(reader, output, flags.force ?? false);
      printNotes(reader.notes());
    });

  const parameterLines = Object.entries(WORKLOAD.parameters).map(
    ([key, each]) => `  ${key}=${each.default}: ${each.description}`,
  );
  trace
    .command('generate')
    .argument('[output]', 'the new file, gzipped if it ends in .gz, or - for standard output', '-')
    .description(
      "write a synthetic trace by NetShark's model: Zipf popularity, Pareto sizes, correlations and sessions",
    )
    .option('--param <name=value>', 'a parameter of the workload; repeatable', repeated(assignment))
    .option('--seed <number>', 'the same seed gives the same trace', count, 1)
    .option('--force', 'replace the output if it exists')
    .addHelpText(
      'after',
      `\nParameters:\n${parameterLines.join('\n')}\n${example('trace generate day.csv.gz --param objects=5000 --param zipf=0.8')}`,
    )
    .action((output: string, flags: { param?: [string, number][]; seed: number; force?: boolean }) => {
      const workload = valuesFor('The workload', WORKLOAD, Object.fromEntries(flags.param ?? []));
      return convertTrace(rowSource(generate(workload, flags.seed)), output, flags.force ?? false);
    });
}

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
