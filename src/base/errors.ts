// Errors that can be shown to a user, and the functions through which errors and events are logged.

/** The codes that an NBD client can be told. Anything else reaches it as EIO. */
export type ErrorCode = 'EPERM' | 'EIO' | 'EINVAL' | 'ENOSPC' | 'EOVERFLOW';

/** An operating error: its message names the cause and is fit to show to a user. */
export class GlassdiskError extends Error {
  override readonly name = 'GlassdiskError';

  constructor(
    message: string,
    readonly code: ErrorCode = 'EINVAL',
  ) {
    super(message);
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

export function codeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code;
}

/** For a `catch`: gives undefined for a file that is not there, and throws any other error. */
export function ignoreMissing(error: unknown): undefined {
  if (codeOf(error) !== 'ENOENT') throw error;
}

/** Undefined if it throws. */
export function orNothing<Value>(attempt: () => Value): Value | undefined {
  try {
    return attempt();
  } catch {
    return undefined;
  }
}

export function isOutOfSpace(error: unknown): boolean {
  return ['ENOSPC', 'EDQUOT', 'SQLITE_FULL'].includes(codeOf(error) ?? '');
}

/** Takes one line for the operator. */
export type Log = (line: string) => void;

/** Runs work that nobody waits for. Its failure is logged, and does not end the process. */
export function inBackground(log: Log, doing: string, work: () => unknown): void {
  (async () => work())().catch((error) => log(`Cannot ${doing}: ${messageOf(error)}`));
}

/** Logs a normal event: its kind, a line for people, and fields for programs. */
export type Note = (event: string, line: string, fields?: Readonly<Record<string, unknown>>) => void;
