// The server's JSON API, with the token from the link or from a sign-in.
const KEY = 'glassdisk-token';
const ENDING_KEY = 'glassdisk-ending';
const OLD_TOKEN =
  'The token in this tab is not the right one. The server has probably restarted, which gives it a new token.';

/** Has the event `change` when this tab gains or loses its token. */
export const session = new EventTarget();

export const hasToken = (): boolean => sessionStorage.getItem(KEY) !== null;

/** Stores a token for this browser tab only. */
export function keepToken(token: string): void {
  sessionStorage.setItem(KEY, token);
  sessionStorage.removeItem(ENDING_KEY);
  session.dispatchEvent(new Event('change'));
}

export function forgetToken(): void {
  sessionStorage.clear();
  session.dispatchEvent(new Event('change'));
}

/** Unlike signing out, this keeps the tab's jobs for after the next sign-in. */
function loseToken(why: string): void {
  sessionStorage.removeItem(KEY);
  sessionStorage.setItem(ENDING_KEY, why);
  session.dispatchEvent(new Event('change'));
}

export const whyTokenWasLost = (): string | null => sessionStorage.getItem(ENDING_KEY);

/** From a token by itself, or a link that has one. Undefined if it could not even be sent. */
export function tokenIn(text: string): string | undefined {
  const inLink = new URLSearchParams(/#(token=.*)/.exec(text)?.[1].replaceAll('+', '%2B')).get('token');
  const token = (inLink ?? text).trim();
  return /^[!-~]+$/.test(token) ? token : undefined;
}

export class Unauthorised extends Error {
  /** Why the session is over, if the token was a session's. */
  ended?: string;
}

/** The request may or may not have been carried out. */
export class Unanswered extends Error {}

interface RequestOptions {
  readonly body?: object;
  readonly headers?: Readonly<Record<string, string>>;
  readonly signal?: AbortSignal;
}

/** Sends a request as it is: by POST if there is a body, and otherwise by GET. Throws the cause of a refusal. */
export async function send(path: string, { body, headers, signal }: RequestOptions = {}): Promise<Response> {
  const isJson = body && !(body instanceof Blob);
  const response = await fetch(`api/${path}`, {
    method: body ? 'POST' : 'GET',
    headers: { ...headers, ...(isJson && { 'content-type': 'application/json' }) },
    body: isJson ? JSON.stringify(body) : (body as Blob | undefined),
    signal,
  }).catch((error) => Promise.reject(new Unanswered(error.message)));
  if (response.status < 400) return response;
  // A proxy's own failures are not JSON.
  const { error, ended } = await response.json().catch(() => ({}));
  const cause = error ?? `The answer has the status ${response.status}.`;
  if (response.status === 401) throw Object.assign(new Unauthorised(cause), { ended });
  throw new (error === undefined && response.status >= 500 ? Unanswered : Error)(cause);
}

/** As `send`, with the stored token. If that is refused, the tab is signed out. */
export async function request(path: string, options: RequestOptions = {}): Promise<Response> {
  const token = sessionStorage.getItem(KEY);
  try {
    return await send(path, { ...options, headers: { ...options.headers, authorization: `Bearer ${token}` } });
  } catch (error) {
    if (error instanceof Unauthorised && token === sessionStorage.getItem(KEY)) loseToken(error.ended ?? OLD_TOKEN);
    throw error;
  }
}

export async function post<Answer>(path: string, body: object, headers?: RequestOptions['headers']): Promise<Answer> {
  return (await request(path, { body, headers })).json();
}

/** Joins the parts of a route or of a page's address. No part can add another, whatever it holds. */
export const pathOf = (...parts: readonly (string | number)[]): string => parts.map(encodeURIComponent).join('/');

/** Has the browser save data as a file. */
export function saveAs(name: string, data: Blob): void {
  const href = URL.createObjectURL(data);
  Object.assign(document.createElement('a'), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
