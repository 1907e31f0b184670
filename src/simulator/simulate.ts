import { closeSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { GlassdiskError } from '../base/errors.js';
import { KeyNumbers } from '../base/key-numbers.js';
import { WorkerPool } from '../base/threads/worker-pool.js';
import { layerOfKey } from '../cache/block-key.js';
import { choosePolicy, type PolicyChoice } from '../cache/policy-selection/policy-choice.js';
import type { TraceReader } from '../trace/reader.js';
import { forEachRun, Numbering, type Spool, spoolReads } from '../trace/spool.js';
import runJob, { type SimJob } from './job.js';
import type { SpooledTrace } from './player.js';
import type { JobResult, SimReport, TraceSummary } from './results.js';
import type { NamedDevice } from './timing/device.js';
import { sortByMachine } from './timing/machine-runs.js';

/** The path goes through `dist`, so that it also works when this module runs from the sources. */
const ENTRY = new URL('../../dist/simulator/job.js', import.meta.url).href;
/** 1 TiB of 4 KiB blocks. The directory's table is indexed by 32 bits. */
const MAX_CACHE_BLOCKS = 2 ** 28;
const PROGRESS_MS = 200;

export interface SimOptions {
  readonly policies: readonly PolicyChoice[];
  /** By default, five sizes up to one that holds all that is read. */
  readonly cacheBlocks?: readonly number[];
  readonly blockBytes: number;
  readonly threads?: number;
  /** Puts a clock in the simulation, and this store behind the cache. */
  readonly device?: NamedDevice;
  /** With a device: whether the machines keep the trace's pauses. By default they do. */
  readonly pauses?: boolean;
  /** Each policy sees this trace first, and then has its cache emptied. */
  readonly training?: TraceReader;
  /** `onParsed` is called once a trace is parsed, and `onProgress` periodically after that. */
  onParsed?(notes: readonly string[]): void;
  onProgress?(share: number): void;
}

/** Runs every policy at every size, in parallel. */
export async function simulate(reader: TraceReader, options: SimOptions): Promise<SimReport> {
  if (options.cacheBlocks?.some((blocks) => !Number.isInteger(blocks) || blocks < 1 || blocks > MAX_CACHE_BLOCKS)) {
    throw new GlassdiskError(`A cache must hold from 1 to ${MAX_CACHE_BLOCKS} blocks of ${options.blockBytes} bytes.`);
  }
  const { blockBytes, device, pauses = true, training: trainingReader } = options;
  if (!device && !pauses) throw new GlassdiskError('Pauses can be left out only with a device.');
  if (reader.path === '-' && trainingReader?.path === '-')
    throw new GlassdiskError('Only one of the two traces can come from standard input.');
  const numbering = new Numbering();
  const spools: Spool[] = [];
  const parse = async (source: TraceReader): Promise<SpooledTrace> => {
    const spool = await spoolReads(source, blockBytes, undefined, numbering);
    spools.push(spool);
    options.onParsed?.(source.notes());
    if (spool.runs === 0) throw new GlassdiskError(`There are no reads in ${source.name}, and only reads count.`);
    return { spool, machines: device ? sortByMachine(spool) : [] };
  };
  try {
    const trace = await parse(reader);
    const measuredLayers = numbering.layers.size;
    const training = trainingReader && (await parse(trainingReader));
    if (training && !readsAnyOf(training.spool, measuredLayers)) {
      throw new GlassdiskError(
        `${trainingReader.name} reads none of the layers of ${reader.name}, so a policy can learn nothing from it.`,
      );
    }
    const sizes = [...new Set(options.cacheBlocks ?? sizesFor(trace.spool))];
    const jobs = options.policies.flatMap(({ label, file, offline }) =>
      sizes.map((cacheBlocks) => ({
        trace,
        // A policy that sees the future has no use for the past.
        training: offline ? undefined : training,
        timing: device && { device, pauses },
        label,
        file,
        cacheBlocks,
        progress: new Float64Array(new SharedArrayBuffer(8)),
      })),
    );
    return {
      trace: summaryOf(reader),
      ...(trainingReader && { training: summaryOf(trainingReader) }),
      blockSize: blockBytes,
      ...(device && { device, pauses }),
      results: await runAll(jobs, options),
    };
  } finally {
    for (const { fd } of spools) closeSync(fd);
  }
}

function summaryOf(reader: TraceReader): TraceSummary {
  return { name: reader.name, format: reader.format?.name ?? '', notes: reader.notes() };
}

/** Whether a spool reads any of the layers numbered from 1 to `layers`. */
function readsAnyOf(spool: Spool, layers: number): boolean {
  let found = false;
  forEachRun(spool, (firstKey) => {
    found ||= layerOfKey(firstKey) <= layers;
  });
  return found;
}

async function runAll(jobs: readonly SimJob[], options: SimOptions): Promise<JobResult[]> {
  const threads = Math.min(jobs.length, options.threads ?? availableParallelism());
  const pool = new WorkerPool<SimJob, JobResult>({ filename: ENTRY, minThreads: threads, maxThreads: threads });
  const share = (): number =>
    jobs.reduce(
      (sum, { progress, trace, training }) => sum + progress[0] / (trace.spool.runs + (training?.spool.runs ?? 0)),
      0,
    ) / jobs.length;
  const timer = setInterval(() => options.onProgress?.(share()), PROGRESS_MS);
  try {
    // A policy that a program registered exists in this thread alone.
    return await Promise.all(
      jobs.map((job) => (choosePolicy(job.label).custom && !job.file ? runJob(job) : pool.run(job))),
    );
  } finally {
    clearInterval(timer);
    await pool.destroy();
  }
}

function sizesFor(spool: Spool): number[] {
  const distinct = new KeyNumbers();
  forEachRun(spool, (firstKey, blocks) => {
    for (let index = 0; index < blocks; index++) distinct.numberOf(firstKey + index);
  });
  const largest = 2 ** Math.ceil(Math.log2(distinct.size));
  return [256, 64, 16, 4, 1].map((divisor) => largest / divisor).filter((blocks) => blocks >= 1);
}
