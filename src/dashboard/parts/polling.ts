import { useEffect, useState } from 'preact/hooks';
import { messageOf } from '../../base/errors.js';
import { request } from './api.js';

/** After this long, a poll counts as unanswered. */
const TIMEOUT_MS = 15_000;
const refreshes = new EventTarget();

/** Has every poll ask again at once, as after a change. */
export function refresh(): void {
  refreshes.dispatchEvent(new Event('refresh'));
}
document.addEventListener('visibilitychange', refresh);

interface Fetched<Answer> {
  /** The last good answer. It stays when a later request fails. */
  readonly answer?: Answer;
  readonly askedAtMs?: number;
  readonly failure?: string;
}

interface FetchOptions {
  /** The pause between requests. Without one, it asks only once. */
  readonly everyMs?: number;
  /** For the few routes that are read by POST. */
  readonly body?: object;
}

/** Keeps a component supplied with a route's answer. A tab that is not in view asks nothing. */
export function useApi<Answer>(path: string, { everyMs, body }: FetchOptions = {}): Fetched<Answer> {
  const [state, setState] = useState<Fetched<Answer> & { question?: string }>({});
  const question = JSON.stringify([path, body]);
  useEffect(() => {
    let latest = 0;
    let timer = 0;
    let tag: string | null = null;
    const ask = async (): Promise<void> => {
      clearTimeout(timer);
      const turn = ++latest;
      if (document.hidden && everyMs) return;
      const askedAtMs = Date.now();
      try {
        const signal = everyMs ? AbortSignal.timeout(TIMEOUT_MS) : undefined;
        const response = await request(path, { body, signal, headers: tag ? { 'if-none-match': tag } : {} });
        const answer = response.status === 304 ? undefined : await response.json();
        // A slow answer must never draw over a newer one.
        if (turn !== latest) return;
        tag = response.headers.get('etag');
        if (answer !== undefined) setState({ question, answer, askedAtMs });
      } catch (error) {
        if (turn !== latest) return;
        tag = null;
        setState((last) => ({ ...(last.question === question && last), question, failure: messageOf(error) }));
      }
      if (everyMs) timer = window.setTimeout(ask, everyMs);
    };
    void ask();
    if (everyMs) refreshes.addEventListener('refresh', ask);
    return () => {
      latest++;
      clearTimeout(timer);
      refreshes.removeEventListener('refresh', ask);
    };
  }, [question, everyMs]);
  return state.question === question ? state : {};
}
