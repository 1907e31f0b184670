// Says how changes went, and follows those that go on as jobs. The list lasts through a reload and a new sign-in.
import type { VNode } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import type { Job } from '../../admin/console/jobs.js';
import { messageOf } from '../../base/errors.js';
import type { Outcome } from '../../store/operations/operation.js';
import { post, Unanswered } from './api.js';
import type { Change } from './lab.js';
import { refresh, useApi } from './polling.js';
import { Button, Lines } from './widgets.js';

const KEY = 'glassdisk-jobs';
/** How long the news of a quick success stays, unless somebody is reading its report. */
const MESSAGE_MS = 8000;
/** The time that a page gets to show a change, before its button counts again. */
const REPEAT_MS = 1000;
const UNKNOWN = 'The server has restarted, and its log of changes does not say. Look whether it took effect.';
const UNANSWERED = 'The server did not answer. Before you try again, look under Changes whether it took effect.';

interface Message extends Pick<Job, 'id' | 'title' | 'share' | 'report'> {
  readonly state: Job['state'] | 'unknown';
  /** When this tab first knew of the job. The result of a quick change has none. */
  readonly followedAtMs?: number;
  readonly done?: string;
  /** Its report is then shown at once, and stays. */
  readonly hasWarnings?: boolean;
  after?(): void;
}

export interface Messages {
  readonly list: readonly Message[];
  update(change: (list: readonly Message[]) => readonly Message[]): void;
  /** Throws if the change is refused at once. */
  perform(title: string, change: Change): Promise<void>;
  /** For a button without a dialog. Pressing it again at once does nothing. */
  act(title: string, change: Change): void;
  complain(title: string, cause: string): void;
}

export const keptMessages = (): readonly Message[] => JSON.parse(sessionStorage.getItem(KEY) ?? '[]');

export function useMessages(): Messages {
  const [list, update] = useState(keptMessages);
  const lastAct = useRef({ request: '', untilMs: 0 });
  useEffect(() => {
    const jobs = list.flatMap((each) => (each.followedAtMs ? [{ ...each, report: each.report.slice(0, 200) }] : []));
    sessionStorage.setItem(KEY, JSON.stringify(jobs));
  }, [list]);
  // A message takes the place of the earlier ones, apart from jobs that still need watching.
  const needsWatching = ({ state, followedAtMs }: Message): boolean => followedAtMs !== undefined && state !== 'done';
  const add = (message: Message): void =>
    update((last) => [...last.filter((each) => needsWatching(each) && each.id !== message.id), message]);
  const tell = (title: string, state: Message['state'], report: readonly string[], hasWarnings = false): void =>
    add({ id: `${performance.now()}`, title, state, share: null, report, hasWarnings });
  const messages: Messages = {
    list,
    update,
    complain: (title, cause) => tell(title, cause === UNANSWERED ? 'unknown' : 'failed', [cause]),
    async act(title, change) {
      const act = { request: JSON.stringify([change.path, change.body]), untilMs: Number.POSITIVE_INFINITY };
      const isJob = keptMessages().some((each) => each.state === 'running' && each.title === title);
      if (isJob || (act.request === lastAct.current.request && performance.now() < lastAct.current.untilMs)) return;
      lastAct.current = act;
      await messages.perform(title, change).catch((error) => messages.complain(title, messageOf(error)));
      act.untilMs = performance.now() + REPEAT_MS;
    },
    async perform(title, change) {
      const page = location.hash;
      const after = (): void => (page === location.hash ? change.after?.() : undefined);
      const headers = { 'glassdisk-job': encodeURIComponent(title) };
      const answer = await post<Partial<Outcome> & { job?: Job }>(change.path, change.body, headers).catch((error) => {
        throw error instanceof Unanswered ? new Error(UNANSWERED) : error;
      });
      const { job, report = [], warnings = [] } = answer;
      change.onAnswer?.(answer);
      if (job) add({ ...job, followedAtMs: Date.now(), done: change.done, after });
      else tell(change.done, 'done', report, warnings.length > 0);
      if (!job) after();
      refresh();
    },
  };
  return messages;
}

/** Keeps the messages of jobs up to date. */
export function JobFollower({ messages: { list, update } }: { messages: Messages }): null {
  const running = list.flatMap(({ id, state }) => (state === 'running' ? [id] : []));
  const isBusy = running.length > 0;
  const { answer: jobs, askedAtMs = 0 } = useApi<Job[]>(`jobs?also=${running.join()}`, {
    everyMs: isBusy ? 500 : 5000,
  });
  useEffect(() => {
    if (!jobs || !(isBusy || jobs.some(({ state }) => state === 'running'))) return;
    const current = (message: Message): Message => {
      if (message.state !== 'running' || askedAtMs <= (message.followedAtMs ?? 0)) return message;
      return { ...message, ...(jobs.find(({ id }) => id === message.id) ?? { state: 'unknown', report: [UNKNOWN] }) };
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
  return null;
}

export function MessageList({ messages: { list, update } }: { messages: Messages }): VNode {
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
  const { title, done, state, share, report, followedAtMs, hasWarnings } = message;
  const [isKept, setKept] = useState(state !== 'done' || followedAtMs !== undefined);
  useEffect(() => {
    const timer = isKept ? undefined : setTimeout(dismiss, MESSAGE_MS);
    return () => clearTimeout(timer);
  }, [isKept]);
  const ending = {
    running: `${title}…`,
    done: followedAtMs ? (done ?? `Done: ${title}`) : title,
    failed: `Failed: ${title}`,
    'cut-off': `Cut off: ${title}`,
    unknown: `Outcome unknown: ${title}`,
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
      {state !== 'running' && state !== 'done' && <Lines lines={report} />}
      {state === 'done' && report.length > 0 && (
        <details open={hasWarnings || undefined} onToggle={() => setKept(true)}>
          <summary>Details</summary>
          <Lines lines={report} />
        </details>
      )}
    </div>
  );
}
