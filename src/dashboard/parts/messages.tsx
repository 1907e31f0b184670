// Says how changes went, and follows those that go on as jobs. The list lasts through a reload of the tab.
import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { Job } from '../../admin/console/jobs.js';
import type { Outcome } from '../../store/operations/operation.js';
import { post } from './api.js';
import type { Change } from './lab.js';
import { refresh, useApi } from './polling.js';
import { Button, Lines } from './widgets.js';

const KEY = 'glassdisk-jobs';
/** How long the news of a quick success stays, unless somebody is reading its report. */
const MESSAGE_MS = 8000;
const UNKNOWN = 'The server no longer knows this job, and may have restarted. Look at the log of changes.';

interface Message extends Pick<Job, 'id' | 'title' | 'state' | 'share' | 'report'> {
  /** When this tab first knew of the job. The result of a quick change has none. */
  readonly followedAtMs?: number;
  readonly done?: string;
  after?(): void;
}

export interface Messages {
  readonly list: readonly Message[];
  update(change: (list: readonly Message[]) => readonly Message[]): void;
  /** Throws if the change is refused at once. */
  perform(title: string, change: Change): Promise<void>;
  complain(title: string, cause: string): void;
}

export function useMessages(): Messages {
  const [list, update] = useState<readonly Message[]>(() => JSON.parse(sessionStorage.getItem(KEY) ?? '[]'));
  useEffect(() => {
    const jobs = list.flatMap((each) => (each.followedAtMs ? [{ ...each, report: each.report.slice(0, 200) }] : []));
    sessionStorage.setItem(KEY, JSON.stringify(jobs));
  }, [list]);
  // A message takes the place of the earlier ones, apart from jobs that still need watching.
  const needsWatching = ({ state, followedAtMs }: Message): boolean => followedAtMs !== undefined && state !== 'done';
  const add = (message: Message): void =>
    update((last) => [...last.filter((each) => needsWatching(each) && each.id !== message.id), message]);
  const tell = (title: string, state: Job['state'], report: readonly string[]): void =>
    add({ id: `${performance.now()}`, title, state, share: null, report });
  return {
    list,
    update,
    complain: (title, cause) => tell(title, 'failed', [cause]),
    async perform(title, change) {
      const page = location.hash;
      const after = (): void => (page === location.hash ? change.after?.() : undefined);
      const headers = { 'glassdisk-job': encodeURIComponent(title) };
      const answer = await post<Partial<Outcome> & { job?: Job }>(change.path, change.body, headers);
      const { job, report = [] } = answer;
      change.onAnswer?.(answer);
      if (job) add({ ...job, followedAtMs: Date.now(), done: change.done, after });
      else tell(change.done, 'done', report);
      if (!job) after();
      refresh();
    },
  };
}

export function MessageList({ messages: { list, update } }: { messages: Messages }): VNode {
  const isBusy = list.some(({ state }) => state === 'running');
  const { answer: jobs, askedAtMs = 0 } = useApi<Job[]>('jobs', { everyMs: isBusy ? 500 : 5000 });
  useEffect(() => {
    if (!jobs || !(isBusy || jobs.some(({ state }) => state === 'running'))) return;
    const current = (message: Message): Message => {
      if (message.state !== 'running' || askedAtMs <= (message.followedAtMs ?? 0)) return message;
      return { ...message, ...(jobs.find(({ id }) => id === message.id) ?? { state: 'failed', report: [UNKNOWN] }) };
    };
    const ended = list
      .filter(({ state }) => state === 'running')
      .map(current)
      .filter(({ state }) => state !== 'running');
    for (const { state, after } of ended) if (state === 'done') after?.();
    if (ended.length > 0) refresh();
    update((last) => {
      const others = jobs.filter(({ id, state }) => state === 'running' && !last.some((each) => each.id === id));
      return [...last.map(current), ...others.map((job) => ({ ...job, followedAtMs: askedAtMs }))];
    });
  }, [jobs]);
  return (
    <section class="messages" aria-label="Messages" aria-live="polite">
      {list.map((message) => (
        <Item
          key={message.id}
          message={message}
          dismiss={() => update((last) => last.filter(({ id }) => id !== message.id))}
        />
      ))}
    </section>
  );
}

function Item({ message, dismiss }: { message: Message; dismiss(): void }): VNode {
  const { title, done, state, share, report, followedAtMs } = message;
  const [isKept, setKept] = useState(state !== 'done' || followedAtMs !== undefined);
  useEffect(() => {
    const timer = isKept ? undefined : setTimeout(dismiss, MESSAGE_MS);
    return () => clearTimeout(timer);
  }, [isKept]);
  const ending = {
    running: `${title}…`,
    done: followedAtMs ? (done ?? `Done: ${title}`) : title,
    failed: `Failed: ${title}`,
  };
  return (
    <div class={`message ${state}`}>
      <strong>{ending[state]}</strong>
      {state === 'running' ? (
        <progress aria-label={title} value={share ?? undefined} />
      ) : (
        <Button label="Dismiss" onClick={dismiss}>
          ×
        </Button>
      )}
      {state === 'failed' && <Lines lines={report} />}
      {state === 'done' && report.length > 0 && (
        <details onToggle={() => setKept(true)}>
          <summary>Details</summary>
          <Lines lines={report} />
        </details>
      )}
    </div>
  );
}
