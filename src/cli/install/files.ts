// Writes the host's files whole or not at all, and tells those that it generated from those that someone has edited.
import { createHash } from 'node:crypto';
import { chmodSync, chownSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { codeOf, GlassdiskError } from '../../base/errors.js';
import { readFailure } from '../../base/text/lines.js';

/** The first line of a generated file has a digest of the rest. Being in the file, it cannot fall out of step with it. */
const MARK = /^# Written by glassdisk install \(([0-9a-f]+)\)\.\n/;

/** One change to the host. */
export interface Step {
  /** Follows "Would" and "Cannot". */
  readonly what: string;
  run(): unknown;
}

export interface Permissions {
  readonly mode: number;
  readonly uid: number;
  readonly gid: number;
}

/** An id of -1 leaves the file with its maker. */
export const PUBLIC: Permissions = { mode: 0o644, uid: -1, gid: -1 };

export function digestOf(...texts: readonly (string | undefined)[]): string {
  return createHash('sha256').update(JSON.stringify(texts)).digest('hex').slice(0, 16);
}

/** Undefined if there is no such file. */
export function contentsOf(path: string): string | undefined {
  try {
    return readFileSync(path, 'utf8');
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined;
    throw new GlassdiskError(`Cannot read ${path}: ${readFailure(error)}.`);
  }
}

/** Modes are set outright, since root's umask could keep the server's account out. */
export function replaceFile(path: string, text: string, { mode, uid, gid }: Permissions = PUBLIC): void {
  const folder = dirname(path);
  if (mkdirSync(folder, { recursive: true })) chmodSync(folder, 0o755);
  // systemd and dnsmasq both skip a name that starts with a dot.
  const part = join(folder, `.${basename(path)}.part`);
  try {
    rmSync(part, { force: true });
    writeFileSync(part, text, { mode: 0o600, flag: 'wx', flush: true });
    chownSync(part, uid, gid);
    chmodSync(part, mode);
    renameSync(part, path);
  } finally {
    rmSync(part, { force: true });
  }
}

/** No step if there is no such file. systemd and dnsmasq both skip a name that ends in a tilde. */
export function keepCopy(path: string): Step[] {
  const text = contentsOf(path);
  if (text === undefined) return [];
  const copy = `${path}.${digestOf(text).slice(0, 8)}~`;
  return [
    { what: `keep the present ${path} as ${copy}`, run: () => replaceFile(copy, text, { ...PUBLIC, mode: 0o600 }) },
  ];
}

/** The steps that give a generated file this text, or that remove it if there is to be none. */
export function generateFile(
  path: string,
  text: string | undefined,
  { overwrite, warn }: { overwrite?: boolean; warn: (line: string) => void },
): Step[] {
  const found = contentsOf(path);
  const change: Step =
    text === undefined
      ? { what: `remove ${path}`, run: () => rmSync(path, { force: true }) }
      : {
          what: `write ${path}`,
          run: () => replaceFile(path, `# Written by glassdisk install (${digestOf(text)}).\n${text}`),
        };
  if (found === undefined) return text === undefined ? [] : [change];
  const [body, digest] = [found.replace(MARK, ''), MARK.exec(found)?.[1]];
  if (digest === digestOf(body)) return body === text ? [] : [change];
  if (body === text) return [change];
  if (overwrite) return [...keepCopy(path), change];
  if (text !== undefined && digest === digestOf(text)) {
    warn(`${path} has been edited, and is left as it is.`);
    return [];
  }
  throw new GlassdiskError(
    `${path} ${digest ? 'has been edited' : 'was not written by this command'}, and would be ` +
      `${text === undefined ? 'removed' : 'replaced'}. To go ahead and keep a copy of it, add --overwrite.`,
  );
}

export function isGenerated(path: string): boolean {
  return MARK.test(contentsOf(path) ?? '');
}
