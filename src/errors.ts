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

/** Takes one line for the operator. */
export type Log = (line: string) => void;

/** Takes something that happened as it should: its kind, a line for people, and fields for programs. */
export type Note = (event: string, line: string, fields?: Readonly<Record<string, unknown>>) => void;
