// Who may use the API: whoever has the admin token, and administrators and teachers who have signed in with a password.
import type { FastifyInstance, FastifyRequest } from 'fastify';
import { GuessThrottle, MustWait } from '../base/guess-throttle.js';
import { isPassword, TooManyPasswords } from '../base/passwords.js';
import { Forbidden, type Teacher } from '../operations/teachers.js';
import { isLoopback } from '../store/access.js';
import { passwordHashOf } from '../store/catalog/administrators.js';
import type { Store } from '../store/store.js';
import { isSameSecret } from './http.js';
import { about, HARMLESS } from './schemas.js';
import { type Account, Sessions } from './sessions.js';

const SIGN_IN = '/api/sign-in';
/** Anyone may send one, so it is kept small. */
const MAX_BODY_BYTES = 8192;
const MAX_NAME_CHARACTERS = 64;

export interface SignInOptions {
  readonly token: string;
  /** Takes passwords over plain HTTP from any address. */
  readonly allowsPlainHttp: boolean;
}

/** What a page asks before it offers to send a password. */
export interface SignInOffer {
  readonly takesPassword: boolean;
  readonly allowsPlainHttp: boolean;
}

const sessionsOfRequests = new WeakMap<FastifyRequest, Account>();
const FOR_ALL = { ...HARMLESS, isForTeachers: true };

/** Undefined for a request that came with the admin token. */
export function administratorOf(request: FastifyRequest): string | undefined {
  return sessionsOfRequests.get(request)?.name;
}

export function teacherOf(request: FastifyRequest): Teacher | undefined {
  const account = sessionsOfRequests.get(request);
  return account?.classes ? { name: account.name, passwordHash: account.passwordHash } : undefined;
}

/** Finds each request's session, and refuses a teacher's on every route of the listener that is not declared for them. */
export function addSessions(app: FastifyInstance, { catalog }: Store): Sessions {
  const sessions = new Sessions(catalog);
  app.addHook('onRequest', async (request) => {
    const account = await sessions.find(bearerOf(request));
    if (account) sessionsOfRequests.set(request, account);
    if (teacherOf(request) && !request.routeOptions.config.isForTeachers) throw new Forbidden();
  });
  return sessions;
}

/** Guards every route of `api`. Tokens go in a header and never in a cookie, so no browser sends one for another site. */
export function requireSignIn(
  api: FastifyInstance,
  store: Store,
  sessions: Sessions,
  { token, allowsPlainHttp }: SignInOptions,
): void {
  const { catalog } = store;
  const throttle = new GuessThrottle();
  const takesPassword = (request: FastifyRequest): boolean => allowsPlainHttp || isPrivate(request);

  api.addHook('onRequest', async (request, reply) => {
    if (isFromAnotherSite(request.headers))
      return reply.code(403).send({ error: 'Pages of other sites cannot use this API.' });
    if (request.routeOptions.url === SIGN_IN || isSameSecret(bearerOf(request), token)) return undefined;
    if (sessionsOfRequests.has(request)) return undefined;
    const error = "This needs the token from the store's server.json, or from a sign-in, as a bearer token.";
    return reply.code(401).send({ error, ended: sessions.whyEnded(bearerOf(request)) });
  });

  const offering = about('`takesPassword` says whether a password may be sent over this connection', { security: [] });
  api.get(
    SIGN_IN,
    { ...offering, config: FOR_ALL },
    (request): SignInOffer => ({ takesPassword: takesPassword(request), allowsPlainHttp }),
  );
  api.post<{ Body: { name?: unknown; password?: unknown } | null }>(
    SIGN_IN,
    {
      ...about('for a `name` and a `password`, a `token` and `expiresAt`', { security: [] }),
      config: FOR_ALL,
      bodyLimit: MAX_BODY_BYTES,
    },
    async (request, reply) => {
      const { ip: address, body } = request;
      const { name, password } = body ?? {};
      if (typeof name !== 'string' || name.length > MAX_NAME_CHARACTERS || typeof password !== 'string') {
        const error = `The body needs a name of up to ${MAX_NAME_CHARACTERS} characters and a password, both as strings.`;
        return reply.code(400).send({ error });
      }
      if (!takesPassword(request)) {
        const error = 'Passwords are not taken over plain HTTP. Give the server --admin-tls-cert and --admin-tls-key.';
        return reply.code(403).send({ error });
      }
      const hash = await catalog.read(() => passwordHashOf(catalog, name));
      try {
        if ((await throttle.attempt(address, name, () => isPassword(password, hash))) && hash) {
          store.note('sign-in', `${name} signed in from ${address}.`, { administrator: name, address });
          return { name, ...sessions.begin(name, hash) };
        }
      } catch (error) {
        if (!(error instanceof MustWait || error instanceof TooManyPasswords)) throw error;
        const seconds = error instanceof MustWait ? error.seconds : 1;
        return reply.code(429).header('retry-after', seconds).send({ error: error.message });
      }
      // Without the name, since people type their passwords there by mistake.
      store.log(`A sign-in from ${address} had a wrong name or password.`);
      return reply.code(401).send({ error: 'The name or the password is wrong.' });
    },
  );
  const describing = about(
    "the session's `name` and `expiresAt`, which are null for the admin token, and a teacher's `classes`",
  );
  api.get('/api/session', { ...describing, config: FOR_ALL }, async (request) => {
    const session = sessionsOfRequests.get(request);
    const expiresAt = session ? new Date(session.expiresMs).toISOString() : null;
    return { name: session?.name ?? null, expiresAt, classes: session?.classes };
  });
  api.post('/api/sign-out', { ...about('end the session'), config: FOR_ALL }, async (request) => {
    sessions.end(bearerOf(request));
    return {};
  });
}

function bearerOf({ headers }: FastifyRequest): string {
  return /^Bearer (.*)/.exec(headers.authorization ?? '')?.[1] ?? '';
}

/** Whether nobody on a network can have read the request. */
export function isPrivate({ protocol, ip, headers: { origin = '' } }: FastifyRequest): boolean {
  // A page from elsewhere reaches loopback through a proxy without TLS, or by pointing its own name at 127.0.0.1.
  const isPlainPage = origin.startsWith('http:') && !/^http:\/\/(localhost|127(\.\d+){3}|\[::1\])(:\d+)?$/.test(origin);
  return !isPlainPage && (protocol === 'https' || isLoopback(ip));
}

/** The browser's Sec-Fetch-Site header takes precedence, since a proxy in front may change the Host header. */
function isFromAnotherSite({ origin, host, 'sec-fetch-site': site }: Record<string, unknown>): boolean {
  if (site !== undefined) return site !== 'same-origin' && site !== 'none';
  return typeof origin === 'string' && origin.replace(/^https?:\/\//, '') !== host;
}
