// Lets any change go on as a job after its request has been answered, so that a page can follow long work, also after a
// reload. A restart leaves nothing to resume, since each change is whole or not at all. How a job from before it ended is
// in the log of changes, under the job's id.
import { randomBytes } from 'node:crypto';
import { unescape as percentDecode } from 'node:querystring';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { messageOf } from '../../base/errors.js';
import { type Change, readLastChanges } from '../../store/change-log.js';
import type { Outcome } from '../../store/operations/operation.js';
import type { Store } from '../../store/store.js';
import type { OnProgress } from '../../vdisk/extent-stream.js';
import { text } from '../schemas.js';
import { administratorOf, teacherOf } from '../sign-in.js';

/** Its value is the job's title, percent-encoded. */
const JOB_HEADER = 'glassdisk-job';
const MAX_TITLE_CHARACTERS = 200;
/** Work that ends within this time is answered as usual, and is never listed. */
const PATIENCE_MS = 1000;
const ENDED_JOBS_KEPT = 50;
const CHANGES_SEARCHED = 2000;
const CUT_OFF = 'The server stopped in the middle of this. Look whether it took effect, and if not, do it again.';

export interface Job {
  readonly id: string;
  readonly title: string;
  /** The administrator who began it, or null for the admin token. */
  readonly by: string | null;
  readonly startedAt: string;
  state: 'running' | 'done' | 'failed' | 'cut-off';
  /** How much of the present step is done, from 0 to 1. Null if the work does not say. */
  share: number | null;
  /** The operation's report, or why it failed. */
  report: readonly string[];
}

interface Work {
  readonly job: Job;
  /** Resolves to the answer that the request would have had. */
  ended?: Promise<unknown>;
}

const workOfRequests = new WeakMap<FastifyRequest, Work>();

/** Undefined unless the request may become a job. A teacher could not follow one, since the list has everybody's. */
export function jobOf(request: FastifyRequest): Job | undefined {
  const title = request.headers[JOB_HEADER];
  if (typeof title === 'string' && !teacherOf(request) && !workOfRequests.has(request))
    workOfRequests.set(request, { job: newJob(request, title) });
  return workOfRequests.get(request)?.job;
}

export function progressOf(request: FastifyRequest): OnProgress | undefined {
  const job = workOfRequests.get(request)?.job;
  return job && ((_doing, share) => Object.assign(job, { share }));
}

/** For a request that was answered with 202. */
export function afterJob(request: FastifyRequest, then: (isDone: boolean, answer: unknown) => Promise<void>): void {
  const work = workOfRequests.get(request);
  void work?.ended?.then((answer) => then(work.job.state === 'done', answer));
}

/** Applies to the POST routes that are added afterwards, unless their `config` has `isNeverJob`. */
export function addJobs(api: FastifyInstance, store: Store): void {
  const jobs = new Set<Job>();
  const run = async (request: FastifyRequest, reply: FastifyReply, job: Job, work: () => unknown): Promise<unknown> => {
    const entry = workOfRequests.get(request) as Work;
    const answer = (async () => work())();
    const end = (state: Job['state'], outcome?: Partial<Outcome>): unknown => {
      Object.assign(job, { state, report: outcome?.report ?? [] });
      for (const old of [...jobs].filter((each) => each.state !== 'running').slice(0, -ENDED_JOBS_KEPT))
        jobs.delete(old);
      return outcome;
    };
    entry.ended = answer.then(
      (outcome) => end(reply.statusCode < 400 ? 'done' : 'failed', outcome as Partial<Outcome> | undefined),
      (error) => end('failed', { report: [messageOf(error)] }),
    );
    await Promise.race([entry.ended, new Promise((resolve) => setTimeout(resolve, PATIENCE_MS).unref())]);
    if (job.state !== 'running') return answer;
    jobs.add(job);
    reply.code(202);
    return { job };
  };

  const schema = {
    summary: 'the running jobs and the last 50 others, and from the log those whose ids are in `also`',
    querystring: { type: 'object', properties: { also: text } },
  };
  api.get<{ Querystring: { also?: string } }>('/api/jobs', { schema }, async ({ query: { also = '' } }) => {
    const known = [...jobs];
    const others = also.split(',').filter((id) => id !== '' && !known.some((job) => job.id === id));
    const changes = others.length > 0 ? await readLastChanges(store.folder, CHANGES_SEARCHED) : [];
    return [...changes.filter(({ id, title }) => title !== undefined && others.includes(id)).map(formerJob), ...known];
  });
  api.addHook('onRoute', (route) => {
    if (route.method !== 'POST' || route.config?.isNeverJob) return;
    const { handler } = route;
    route.handler = function (request, reply) {
      const job = jobOf(request);
      const work = (): unknown => handler.call(this, request, reply);
      return job ? run(request, reply, job, work) : work();
    };
  });
}

function formerJob({ id, title = '', by, time, outcome, report = [] }: Change): Job {
  const ending =
    outcome === 'unfinished' ? { state: 'cut-off' as const, report: [CUT_OFF] } : { state: outcome, report };
  return { id, title, by: by.kind === 'administrator' ? by.name : null, startedAt: time, share: null, ...ending };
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
