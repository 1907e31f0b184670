// Runs the outside programs that convert and unpack disk images.
import { type ChildProcess, type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { once } from 'node:events';
import type { Readable } from 'node:stream';
import { codeOf, GlassdiskError } from '../../base/errors.js';

/** Enough of a program's standard error to name the cause. */
const MAX_COMPLAINT_CHARS = 1000;
/** Far above the listing of any archive of disks, and the description of any image. */
const MAX_TEXT_BYTES = 16 * 2 ** 20;

export interface Program {
  /** The names under which distributions install it. The first that is found is run. */
  readonly commands: readonly string[];
  /** For messages, where it follows "the package". */
  readonly packages: string;
}

export interface RunOptions {
  /** Begins the message of a failure, as in "Cannot read disk.qcow2". */
  readonly what: string;
  /** Follows the program's own words in that message. */
  readonly advice?: string;
  /** Text to leave out of the program's own words. */
  readonly omit?: string;
  readonly input?: Readable;
  /** For programs that only warn, and still succeed, when they skip damaged data. */
  readonly failsOnWarning?: boolean;
  readonly onStart?: (child: ChildProcess) => void;
}

/** Yields the program's standard output, and then throws if it failed. The program ends when the caller stops reading. */
export async function* outputOf(program: Program, args: string[], options: RunOptions): AsyncGenerator<Buffer> {
  const { what, advice = '', omit = '', input, failsOnWarning, onStart } = options;
  const child = await start(program, args, what);
  const { stdin, stdout, stderr } = child;
  const closed = once(child, 'close');
  let complaint = '';
  const complain = (text: unknown): void => {
    complaint = (complaint + text).replaceAll(omit, '').slice(0, MAX_COMPLAINT_CHARS);
  };
  try {
    onStart?.(child);
    stderr.on('data', complain);
    // A program that fails stops reading its input, and says why itself.
    stdin.on('error', () => {});
    input?.on('error', (error) => {
      complain(error.message);
      child.kill('SIGKILL');
    });
    if (input) input.pipe(stdin);
    else stdin.end();
    yield* stdout;
    const [status, signal] = await closed;
    if (status === 0 && !(failsOnWarning && complaint)) return;
    const words = complaint.replace(/[\s\p{Cc}]+/gu, ' ').replace(/^ |[ .]+$/g, '');
    const cause = words || `${child.spawnfile} ended with ${signal ?? status}`;
    if (/No space left on device|Disk quota exceeded/.test(cause))
      throw new GlassdiskError(`${what}: ${cause}.`, 'ENOSPC');
    throw new GlassdiskError(`${what}: ${cause}. ${advice}`.trim());
  } finally {
    child.kill('SIGKILL');
    await closed;
  }
}

export async function textOf(program: Program, args: string[], options: RunOptions): Promise<string> {
  const chunks: Buffer[] = [];
  let length = 0;
  for await (const chunk of outputOf(program, args, options)) {
    length += chunk.length;
    if (length > MAX_TEXT_BYTES) throw new GlassdiskError(`${options.what}: it lists far more than a disk image has.`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks).toString();
}

async function start(
  { commands, packages }: Program,
  args: string[],
  what: string,
): Promise<ChildProcessWithoutNullStreams> {
  // Only PATH is passed on, since variables such as TAR_OPTIONS, UNZIP and LANG would change the output.
  const env = { PATH: process.env.PATH, LC_ALL: 'C.UTF-8' };
  for (const command of commands) {
    const child = spawn(command, args, { env });
    try {
      await once(child, 'spawn');
      return child;
    } catch (error) {
      if (codeOf(error) !== 'ENOENT') throw error;
    }
  }
  throw new GlassdiskError(
    `${what}: that takes ${commands[0]}, which is not installed. It is in the package ${packages}.`,
  );
}
