// Lets any change go on as a job after its request has been answered, so that a page can follow long work, also after a
// reload. Jobs are kept in memory only: each change is whole or not at all, so a restart leaves nothing to resume.
import { randomBytes } from 'node:crypto';
import { unescape as percentDecode } from 'node:querystring';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { messageOf } from '../../base/errors.js';
import type { Outcome } from '../../store/operations/operation.js';
import type { OnProgress } from '../../vdisk/extent-stream.js';
import { administratorOf } from '../sign-in.js';

/** Its value is the job's title, percent-encoded. */
const JOB_HEADER = 'glassdisk-job';
const MAX_TITLE_CHARACTERS = 200;
/** Work that ends within this time is answered as usual, and is never listed. */
const PATIENCE_MS = 1000;
const ENDED_JOBS_KEPT = 50;

export interface Job {
  readonly id: string;
  readonly title: string;
  /** The administrator who began it, or null for the admin token. */
  readonly by: string | null;
  readonly startedAt: string;
  state: 'running' | 'done' | 'failed';
  /** How much of the present step is done, from 0 to 1. Null if the work does not say. */
  share: number | null;
  /** The operation's report, or why it failed. */
  report: readonly string[];
}

interface Work {
  readonly job: Job;
  /** Resolves to whether it succeeded. */
  ended?: Promise<boolean>;
}

const workOfRequests = new WeakMap<FastifyRequest, Work>();

export function progressOf(request: FastifyRequest): OnProgress | undefined {
  const job = workOfRequests.get(request)?.job;
  return job && ((_doing, share) => Object.assign(job, { share }));
}

/** For a request that was answered with 202. */
export function afterJob(request: FastifyRequest, then: (isDone: boolean) => Promise<void>): void {
  void workOfRequests.get(request)?.ended?.then(then);
}

/** Applies to the POST routes that are added afterwards, unless their `config` has `isNeverJob`. */
export function addJobs(api: FastifyInstance): void {
  const jobs = new Set<Job>();
  const run = async (request: FastifyRequest, reply: FastifyReply, job: Job, work: () => unknown): Promise<unknown> => {
    const entry: Work = { job };
    workOfRequests.set(request, entry);
    const answer = (async () => work())();
    const end = (state: Job['state'], report: readonly string[] = []): boolean => {
      Object.assign(job, { state, report });
      for (const old of [...jobs].filter((each) => each.state !== 'running').slice(0, -ENDED_JOBS_KEPT))
        jobs.delete(old);
      return state === 'done';
    };
    entry.ended = answer.then(
      (outcome) => end(reply.statusCode < 400 ? 'done' : 'failed', (outcome as Partial<Outcome> | undefined)?.report),
      (error) => end('failed', [messageOf(error)]),
    );
    await Promise.race([entry.ended, new Promise((resolve) => setTimeout(resolve, PATIENCE_MS).unref())]);
    if (job.state !== 'running') return answer;
    jobs.add(job);
    reply.code(202);
    return { job };
  };

  api.get('/api/jobs', async () => [...jobs]);
  api.addHook('onRoute', (route) => {
    if (route.method !== 'POST' || (route.config as { isNeverJob?: boolean } | undefined)?.isNeverJob) return;
    const { handler } = route;
    route.handler = function (request, reply) {
      const title = request.headers[JOB_HEADER];
      const work = (): unknown => handler.call(this, request, reply);
      return typeof title === 'string' ? run(request, reply, newJob(request, title), work) : work();
    };
  });
}

function newJob(request: FastifyRequest, title: string): Job {
  return {
    id: randomBytes(8).toString('hex'),
    title: percentDecode(title).slice(0, MAX_TITLE_CHARACTERS),
    by: administratorOf(request) ?? null,
    startedAt: new Date().toISOString(),
    state: 'running',
    share: null,
    report: [],
  };
}
