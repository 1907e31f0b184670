// The administrators who are signed in. Sessions are only in memory, so a restart ends them all.
import { randomBytes } from 'node:crypto';
import { sha256Of } from '../base/sha256.js';
import { classesOfTeacher, passwordHashOf } from '../store/catalog/administrators.js';
import type { Catalog } from '../store/catalog/catalog.js';

/** A school day. */
const LIFETIME_MS = 12 * 60 * 60_000;
/** For each administrator. One more ends the oldest. */
const MAX_SESSIONS = 100;
/** A token also names the server's run and its own end. Those only explain a refusal, and are trusted for nothing. */
const TOKEN = /^([\da-f]{8})\.(\d+)\./;

interface Session {
  readonly name: string;
  /** The session lasts only while the catalog has this hash, so a command that changes it need not tell the server. */
  readonly passwordHash: string;
  readonly expiresMs: number;
  /** Why it is over. */
  ending?: string;
}

/** A session as it is at one request. Only a teacher's has `classes`. */
export type Account = Session & { readonly classes?: readonly string[] };

/** Sessions are found by a digest, so that the time a search takes says nothing about a token. */
const keyOf = sha256Of;

export class Sessions {
  private readonly sessions = new Map<string, Session>();
  private readonly run = randomBytes(4).toString('hex');

  constructor(private readonly catalog: Catalog) {}

  begin(name: string, passwordHash: string): { token: string; expiresAt: string } {
    for (const [key, { expiresMs }] of this.sessions) if (expiresMs <= Date.now()) this.sessions.delete(key);
    const own = [...this.sessions].filter(([, session]) => session.name === name);
    if (own.length >= MAX_SESSIONS) this.sessions.delete(own[0][0]);
    const expiresMs = Date.now() + LIFETIME_MS;
    const token = `${this.run}.${expiresMs}.${randomBytes(32).toString('base64url')}`;
    this.sessions.set(keyOf(token), { name, passwordHash, expiresMs });
    return { token, expiresAt: new Date(expiresMs).toISOString() };
  }

  async find(token: string): Promise<Account | undefined> {
    const { catalog } = this;
    const session = this.sessions.get(keyOf(token));
    if (!session) return undefined;
    const [passwordHash, classes] = await catalog.read(
      () => [passwordHashOf(catalog, session.name), classesOfTeacher(catalog, session.name)] as const,
    );
    if (passwordHash !== session.passwordHash)
      session.ending ??= passwordHash
        ? `The password of ${session.name} was changed.`
        : `The administrator ${session.name} was removed.`;
    return session.ending === undefined && Date.now() < session.expiresMs ? { ...session, classes } : undefined;
  }

  /** For a token that `find` has refused. Undefined if it is not a session's. */
  whyEnded(token: string): string | undefined {
    const [, run, expiresMs] = TOKEN.exec(token) ?? [];
    if (run === undefined) return undefined;
    if (Number(expiresMs) <= Date.now()) return 'Your session has expired after 12 hours.';
    if (run !== this.run) return 'The server has restarted, which ends every session.';
    return this.sessions.get(keyOf(token))?.ending ?? 'You have signed out, or signed in too often elsewhere.';
  }

  end(token: string): void {
    this.sessions.delete(keyOf(token));
  }
}
