// The simulator's commands: one compares policies and cache sizes on a trace, and one measures a store for it.
import { accessSync, constants, existsSync, realpathSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { GlassdiskError, messageOf } from '../../base/errors.js';
import { parseSize } from '../../base/sizes.js';
import { withPolicyLoaded } from '../../cache/policy-selection/custom-policies.js';
import { count, counts, flag, orElse, seconds, text, texts } from '../../operations/arguments.js';
import { htmlReport } from '../../simulator/html-report.js';
import { sweptPolicies } from '../../simulator/sweep.js';
import { adviceOn, conditionsOf, resultRows, resultsCsv } from '../../simulator/text-report.js';
import { DEVICE_NAMES, describeDevice, formatDevice, parseDevice } from '../../simulator/timing/device.js';
import { TraceReader } from '../../trace/reader.js';
import { listOf, names, parsed } from '../arguments.js';
import { command, json } from '../command.js';
import { printColumns, printJson } from '../output.js';
import { Progress } from '../progress.js';
import { blockSize, printNotes, TRACE } from '../trace-input.js';

/** The default policy and the one that it grew from, three well-known ways to evict, and plain read-ahead. */
const DEFAULT_POLICIES = ['cpcs+', 'cpcs', 'lru', 'arc', 's3-fifo', 'readahead'];

export const SIM = command({
  name: 'sim',
  summary: 'compare policies and cache sizes on a recorded trace',
  examples: [
    'traces/lab-storm.csv.gz --html report.html',
    'boot.csv --policy lru,arc,opt --cache 64M,256M,1G',
    'boot.csv --policy cpcs --cache 32M --sweep sigma=0.15,0.17,0.19',
    'tuesday.csv --train monday.csv --device disk',
  ],
  arguments: {
    ...TRACE,
    policy: names(
      '--policy <names>',
      `NAME, NAME:KEY=VALUE or a .js file, with commas, or all (default: ${DEFAULT_POLICIES})`,
    ),
    cache: parsed(
      '--cache <sizes>',
      'cache sizes, with commas (default: five sizes, the largest of which holds all that is read)',
      listOf(parseSize),
    ),
    cacheBlocks: counts('--cache-blocks <counts>', 'cache sizes in blocks, with commas'),
    blockSize,
    param: texts('--param <name=value>', 'a parameter, for every policy that has it; repeatable'),
    sweep: texts(
      '--sweep <name=values>',
      'try each value in NAME=A,B,C; "cpcs-table-4" tries the six parameter groups of the CPCS paper; ' + 'repeatable',
    ),
    device: text(
      '--device <store>',
      `also simulate time, on one of ${DEVICE_NAMES.join(', ')}, or on latency=TIME:bandwidth=SIZE:parallelism=COUNT`,
    ),
    pauses: flag('--no-pauses', 'with a device, start all machines at once and let them read as fast as they can'),
    train: text('--train <trace>', 'let each policy learn from this trace first, and then empty its cache'),
    jobs: count('--jobs <count>', 'simulations at once (default: one for each core)'),
    json: flag('--json', 'print JSON', { conflicts: ['csv'] }),
    csv: flag('--csv', 'print CSV'),
    html: text('--html <file>', 'also write a self-contained web page with curves'),
  },
  async run({ trace: path, ...flags }) {
    const { simulate } = await import('../../simulator/simulate.js');
    const { blockSize, cache, cacheBlocks, html, train } = flags;
    const device = flags.device === undefined ? undefined : parseDevice(flags.device);
    const named = await Promise.all((flags.policy ?? DEFAULT_POLICIES).map(withPolicyLoaded));
    const policies = sweptPolicies(named, [...(flags.param ?? []), ...(flags.sweep ?? [])]);
    const sizes = [...(cache ?? []).map((bytes) => Math.floor(bytes / blockSize)), ...(cacheBlocks ?? [])];
    if (html !== undefined) for (const trace of [path, train ?? path]) checkReportPath(html, trace);
    const reader = new TraceReader(path, flags);
    const progress = new Progress();
    const report = await simulate(reader, {
      policies,
      cacheBlocks: sizes.length > 0 ? sizes : undefined,
      blockBytes: blockSize,
      threads: flags.jobs,
      device,
      pauses: flags.pauses,
      training: train === undefined ? undefined : new TraceReader(train, flags),
      onParsed: printNotes,
      onProgress: (share) => progress.show(`Simulating: ${Math.floor(100 * share)}%`),
    }).finally(() => progress.clear());
    if (flags.json) {
      printJson(report);
    } else if (flags.csv) {
      process.stdout.write(resultsCsv(report.results));
    } else {
      printColumns(resultRows(report.results));
      console.log(
        ['', `Blocks read: ${report.results[0].reads}.`, ...conditionsOf(report), ...adviceOn(report.results)].join(
          '\n',
        ),
      );
    }
    if (html !== undefined) writeFileSync(html, htmlReport(report));
  },
});

export const MEASURE = command({
  name: 'measure',
  summary: "measure a store's latency, bandwidth and parallelism, as a device for sim",
  examples: ['/srv/images/debian.raw', 'nbd://127.0.0.1:10809/debian'],
  arguments: {
    location: text('<location>', 'a large file on the store, or nbd://HOST:PORT[/EXPORT]; it is only read'),
    seconds: orElse(7, seconds('--seconds <seconds>', 'about how long to read for')),
    json,
  },
  async run({ location, ...flags }) {
    const { measureDevice } = await import('../../simulator/timing/measure-device.js');
    const device = await measureDevice(location, flags.seconds, console.error);
    if (flags.json) printJson(device);
    else console.log(`Measured ${describeDevice(device)}. To simulate that, use:\n--device ${formatDevice(device)}`);
  },
});

/** Fails before a long simulation, rather than after it, if the report could not be written. */
function checkReportPath(path: string, trace: string): void {
  try {
    accessSync(existsSync(path) ? path : dirname(path), constants.W_OK);
    if (existsSync(path) && existsSync(trace) && realpathSync(path) === realpathSync(trace))
      throw new Error('it is the trace');
  } catch (error) {
    throw new GlassdiskError(`Cannot write the report to ${path}: ${messageOf(error)}.`);
  }
}
