// The command that sends the requests of a trace to a real NBD server, and times them.
import { InvalidArgumentError } from 'commander';
import { GlassdiskError } from '../../base/errors.js';
import { formatSize } from '../../base/sizes.js';
import { parseUri } from '../../nbd/uri.js';
import { type Argument, count, flag, orElse, size, text } from '../../operations/arguments.js';
import { Replay, type ReplayResult } from '../../replay/replay.js';
import { withScratchServer } from '../../replay/scratch-server.js';
import { ScratchPlan } from '../../replay/scratch-store.js';
import { loadScript } from '../../replay/script.js';
import type { Stats } from '../../server/stats.js';
import { TraceReader } from '../../trace/reader.js';
import type { Row } from '../../trace/row.js';
import { names, parsed } from '../arguments.js';
import { command, json } from '../command.js';
import { printColumns, printJson } from '../output.js';
import { printNotes, TRACE } from '../trace-input.js';
import { cacheRows } from './stats.js';

export const REPLAY = command({
  name: 'replay',
  summary: 'play a trace against an NBD server, and report throughput and latency',
  examples: ['boot.csv nbd://127.0.0.1:10809/pc1 --timed', 'traces/lab-storm.csv.gz --scratch --cache 32M'],
  arguments: {
    ...TRACE,
    uri: text('[uri]', 'nbd://HOST:PORT[/EXPORT]; {client} in the export stands for each machine'),
    timed: flag('--timed', "keep to the trace's times, instead of sending as fast as possible"),
    speed: parsed('--speed <factor>', "keep to the trace's times, sped up by this factor", positiveNumber),
    depth: orElse(1, count('--depth <count>', 'requests in flight in each session')),
    machines: orElse(256, count('--machines <count>', 'the most machines that play at once')),
    only: names('--only <names>', 'play only these clients or sessions, with commas'),
    write: flag(
      '--write',
      'also send writes (of random bytes), trims, zeroes and flushes. This destroys data on the export',
    ),
    wrap: flag('--wrap', 'wrap offsets around, to fit an export that is smaller than the trace'),
    scratch: text(
      '--scratch [dir]',
      'instead of using a URI, build a store that fits the trace and serve it; give a folder to keep the store',
    ) as Argument<string | true | undefined>,
    policy: text('--policy <name>', "the scratch server's policy"),
    cache: size('--cache <size>', "the scratch server's cache"),
    json,
  },
  async run({ trace: path, uri, ...flags }) {
    if ((uri === undefined) === (flags.scratch === undefined)) {
      throw new GlassdiskError('Give either a server, as nbd://HOST:PORT/EXPORT, or --scratch.');
    }
    if (uri !== undefined && (flags.policy ?? flags.cache) !== undefined) {
      throw new GlassdiskError('--policy and --cache are for the server that --scratch starts.');
    }
    if (uri !== undefined) parseUri(uri);
    const { depth, machines, only, write = false, wrap = false } = flags;
    const reader = new TraceReader(path, flags);
    const plan = new ScratchPlan();
    const namesNotFound = new Set(only);
    const wanted = ({ client, session }: Row): boolean => !only || only.includes(client) || only.includes(session);
    const script = await loadScript(reader, wanted, (row) => {
      namesNotFound.delete(row.client);
      namesNotFound.delete(row.session);
      if (flags.scratch) plan.add(row);
    });
    if (namesNotFound.size > 0)
      throw new GlassdiskError(`The trace has no client or session named ${[...namesNotFound].join(', ')}.`);
    printNotes([...reader.notes(), ...plan.notes()]);
    const speed = flags.speed ?? (flags.timed ? 1 : undefined);
    const play = (target: string): Promise<ReplayResult> =>
      new Replay(script, target, { speed, depth, machines, write, wrap }).run();
    const result: ReplayResult & { server?: Stats } =
      uri === undefined ? await withScratchServer(plan, flags, play) : await play(uri);
    if (flags.json) printJson(result);
    else printResult(result, speed !== undefined);
  },
});

function positiveNumber(text: string): number {
  if (!(Number(text) > 0 && Number.isFinite(Number(text))))
    throw new InvalidArgumentError('It must be a number above 0.');
  return Number(text);
}

function printResult(result: ReplayResult & { server?: Stats }, timed: boolean): void {
  const { seconds, withheld, unsupported } = result;
  const rows = Object.entries(result.ops).map(([op, { requests, bytes, latencyMs }]) => [
    op,
    `${requests}`,
    (requests / seconds).toFixed(0),
    `${formatSize(Math.round(bytes / seconds))}/s`,
    ...Object.values(latencyMs).map((ms) => ms.toFixed(3)),
  ]);
  printColumns([['', 'requests', 'per second', 'throughput', 'mean ms', 'p50', 'p90', 'p99', 'p99.9', 'max'], ...rows]);
  const lines = [
    `Sessions: ${result.sessions}, in ${seconds.toFixed(2)} s. The longest took ${result.slowestSessionSeconds.toFixed(2)} s.`,
    ...(timed ? [`The most that a request was late: ${result.behindSeconds.toFixed(3)} s.`] : []),
    ...(withheld > 0 ? [`Writes and other changes that were not sent, for want of --write: ${withheld}.`] : []),
    ...(unsupported > 0
      ? [`Flushes, trims and zeroes that were not sent, because the server lacks them: ${unsupported}.`]
      : []),
  ];
  console.log(`\n${lines.join('\n')}`);
  if (!result.server) return;
  console.log();
  printColumns(cacheRows(result.server));
}
