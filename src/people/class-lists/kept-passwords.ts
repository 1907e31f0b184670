// The passwords that a server has generated for a class list, until somebody has them or their time is up.
import { randomBytes } from 'node:crypto';
import { readdir, readFile, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { GlassdiskError, ignoreMissing } from '../../base/errors.js';
import { isPassword } from '../../base/passwords.js';
import { findPerson, passwordHashOfPerson } from '../../store/catalog/people.js';
import type { Store } from '../../store/store.js';
import { passwordsIn } from './password-file.js';

const KEPT_MS = 7 * 24 * 60 * 60_000;
const FILE_NAME = /^passwords-([\da-f]{8})\.csv$/;
/** An import is whole or not at all, so one password that works would do. Some may have been changed since. */
const PASSWORDS_TRIED = 8;

export interface PasswordFile {
  readonly id: string;
  /** Void passwords are from an import that was cut off, or have been replaced. */
  readonly state: 'importing' | 'ready' | 'void';
  readonly names: readonly string[];
  readonly createdAt: string;
  readonly expiresAt: string;
}

export class KeptPasswords {
  private readonly importing = new Set<string>();
  /** By a file's id and a hash, since a check is slow and pages ask often. */
  private readonly checks = new Map<string, Promise<boolean>>();

  constructor(private readonly store: Store) {}

  /** Gives an import the path of its file. */
  async during<Result>(work: (path: string, id: string) => Promise<Result>): Promise<Result> {
    const id = randomBytes(4).toString('hex');
    this.importing.add(id);
    return work(this.pathOf(id), id).finally(() => this.importing.delete(id));
  }

  async list(): Promise<PasswordFile[]> {
    const files: PasswordFile[] = [];
    for (const { id, madeMs } of await this.deleteExpired()) {
      const isImporting = this.importing.has(id);
      const table = await readFile(this.pathOf(id), 'utf8').catch(ignoreMissing);
      if (table === undefined) continue;
      const rows = passwordsIn(table);
      const state = isImporting ? 'importing' : (await this.anyWorks(id, rows)) ? 'ready' : 'void';
      const [createdAt, expiresAt] = [madeMs, madeMs + KEPT_MS].map((ms) => new Date(ms).toISOString());
      files.push({ id, state, names: rows.map(({ name }) => name), createdAt, expiresAt });
    }
    return files;
  }

  async read(id: string): Promise<string> {
    const table = await readFile(this.finishedPathOf(id), 'utf8').catch(ignoreMissing);
    if (table === undefined) throw new GlassdiskError('Those passwords have been deleted.');
    return table;
  }

  async delete(id: string): Promise<void> {
    await rm(this.finishedPathOf(id), { force: true });
  }

  /** Returns the files that are left. */
  async deleteExpired(): Promise<{ id: string; madeMs: number }[]> {
    const left = [];
    for (const id of (await readdir(this.store.folder)).flatMap((name) => FILE_NAME.exec(name)?.[1] ?? [])) {
      const madeMs = (await stat(this.pathOf(id)).catch(ignoreMissing))?.mtimeMs;
      if (madeMs === undefined) continue;
      // A file from the future was made under a wrong clock, and must not stay for ever either.
      if (Math.abs(Date.now() - madeMs) < KEPT_MS || this.importing.has(id)) left.push({ id, madeMs });
      else await this.delete(id).then(() => this.store.log(`Deleted ${this.pathOf(id)}, whose week is over.`));
    }
    return left.sort((a, b) => a.madeMs - b.madeMs);
  }

  /** The file is written before the accounts, so only they can tell whether a server that was killed had got that far. */
  private async anyWorks(id: string, rows: ReturnType<typeof passwordsIn>): Promise<boolean> {
    const { catalog } = this.store;
    let tried = 0;
    for (const { name, password } of rows) {
      const hash = await catalog.read(() => findPerson(catalog, name) && passwordHashOfPerson(catalog, name));
      if (!hash) continue;
      const key = `${id} ${hash}`;
      const check = this.checks.get(key) ?? isPassword(password, hash);
      this.checks.set(key, check);
      // In doubt they are offered, and checked again later.
      if (await check.catch(() => this.checks.delete(key) || true)) return true;
      if (++tried === PASSWORDS_TRIED) break;
    }
    return false;
  }

  private finishedPathOf(id: string): string {
    if (this.importing.has(id)) throw new GlassdiskError('That import is still under way.');
    return this.pathOf(id);
  }

  private pathOf(id: string): string {
    const name = `passwords-${id}.csv`;
    if (!FILE_NAME.test(name)) throw new GlassdiskError('There is no such file of passwords.');
    return join(this.store.folder, name);
  }
}
