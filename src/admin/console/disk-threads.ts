import { MessageChannel } from 'node:worker_threads';
import { codeOf, GlassdiskError } from '../../base/errors.js';
import { WorkerPool } from '../../base/threads/worker-pool.js';
import type { Input } from '../../operations/operation.js';
import { Forbidden } from '../../operations/teachers.js';
import type { OnProgress } from '../../vdisk/extent-stream.js';
import type { DiskResult, DiskTask } from './disk-worker.js';

const ENTRY = new URL('../../../dist/admin/console/disk-worker.js', import.meta.url).href;
/** A restore may take one for minutes. Node reads files in a pool of four, of which machines must get their share. */
const MAX_THREADS = 2;
const IDLE_MS = 30_000;
const HEAP_LIMITS = { maxOldGenerationSizeMb: 256 };

/** The threads that run `disk-worker.ts`. There are none while nobody uses them. */
export class DiskThreads {
  private pool: WorkerPool<DiskTask, DiskResult> | undefined;

  constructor(private readonly folder: string) {}

  /** Runs the operation of that name, and gives its answer. */
  async run(
    name: string,
    input: Input,
    { onProgress, ...limits }: Pick<DiskTask, 'seen' | 'teacher'> & { onProgress?: OnProgress } = {},
  ): Promise<unknown> {
    this.pool ??= new WorkerPool<DiskTask, DiskResult>({
      filename: ENTRY,
      atomics: 'disabled',
      minThreads: 0,
      maxThreads: MAX_THREADS,
      idleTimeout: IDLE_MS,
      resourceLimits: HEAP_LIMITS,
    });
    const { port1: listener, port2: progress } = new MessageChannel();
    listener.on('message', (step: Parameters<OnProgress>) => onProgress?.(...step));
    try {
      const task = { folder: this.folder, name, input, ...limits, progress };
      const result = await this.pool.run(task, { transferList: [progress] });
      if ('refusal' in result) throw new (result.isForbidden ? Forbidden : GlassdiskError)(result.refusal);
      return result.answer;
    } catch (error) {
      if (codeOf(error) !== 'ERR_WORKER_OUT_OF_MEMORY') throw error;
      throw new GlassdiskError('That takes more memory than the server gives it. Use the command instead.');
    } finally {
      listener.close();
    }
  }

  /** Work that is under way ends as a command does that is killed. */
  async stop(): Promise<void> {
    await this.pool?.destroy().catch(() => {});
  }
}
