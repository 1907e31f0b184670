// The server's JSON API, with the token from the link or from a sign-in.
const KEY = 'glassdisk-token';

/** Has the event `change` when this tab gains or loses its token. */
export const session = new EventTarget();

export const hasToken = (): boolean => sessionStorage.getItem(KEY) !== null;

/** Stores a token for this browser tab only. */
export function keepToken(token: string): void {
  sessionStorage.setItem(KEY, token);
  session.dispatchEvent(new Event('change'));
}

export function forgetToken(): void {
  sessionStorage.clear();
  session.dispatchEvent(new Event('change'));
}

/** From a token by itself, or a link that has one. Undefined if it could not even be sent. */
export function tokenIn(text: string): string | undefined {
  const inLink = new URLSearchParams(/#(token=.*)/.exec(text)?.[1].replaceAll('+', '%2B')).get('token');
  const token = (inLink ?? text).trim();
  return /^[!-~]+$/.test(token) ? token : undefined;
}

export class Unauthorised extends Error {}

interface RequestOptions {
  readonly body?: object;
  readonly headers?: Readonly<Record<string, string>>;
  readonly signal?: AbortSignal;
}

/** Sends a request as it is: by POST if there is a body, and otherwise by GET. Throws the cause of a refusal. */
export async function send(path: string, { body, headers, signal }: RequestOptions = {}): Promise<Response> {
  const response = await fetch(`api/${path}`, {
    method: body ? 'POST' : 'GET',
    headers: { ...headers, ...(body && { 'content-type': 'application/json' }) },
    body: body && JSON.stringify(body),
    signal,
  });
  if (response.status < 400) return response;
  // A proxy's own failures are not JSON.
  const { error } = await response.json().catch(() => ({ error: `The answer has the status ${response.status}.` }));
  throw new (response.status === 401 ? Unauthorised : Error)(error);
}

/** As `send`, with the stored token. If that is refused, the tab is signed out. */
export async function request(path: string, options: RequestOptions = {}): Promise<Response> {
  const token = sessionStorage.getItem(KEY);
  try {
    return await send(path, { ...options, headers: { ...options.headers, authorization: `Bearer ${token}` } });
  } catch (error) {
    if (error instanceof Unauthorised && token === sessionStorage.getItem(KEY)) forgetToken();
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
