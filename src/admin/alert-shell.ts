// Runs an administrator's command for each alert, from a shell that is already there.
import { type ChildProcessByStdio, spawn } from 'node:child_process';
import { createInterface, type Interface } from 'node:readline';
import type { Readable, Writable } from 'node:stream';
import { printable } from '../base/names.js';
import type { Finding } from '../server/status.js';

const COMMAND_SECONDS = 60;
/** Well below the kernel's limit for one variable. */
const MAX_TEXT_LENGTH = 8000;
const SERVERS_SECRETS = ['GLASSDISK_ORIGIN_TOKEN', 'GLASSDISK_CLUSTER_PASSWORD'];
/** How a shell reports a program that got SIGKILL or SIGPIPE. */
const Exit = { killed: 137, brokenPipe: 141 } as const;

/**
 * Reads five lines, which only ever become values of variables. Answers with the exit status, and a line with the end
 * of the output. The first `timeout` kills the command's whole process group. `head` cuts off a flood, and its own
 * `timeout` is for a program that the command has left behind with the pipe open.
 */
const SCRIPT = `exec 3>&1
export GLASSDISK_TOPIC GLASSDISK_LEVEL GLASSDISK_MESSAGE GLASSDISK_ADVICE
while read -r GLASSDISK_TOPIC && read -r GLASSDISK_LEVEL && read -r GLASSDISK_MESSAGE && read -r GLASSDISK_ADVICE &&
  read -r input; do
  said=$({ printf %b "$input" | timeout -s KILL "$2" sh -c "$1" 2>&1 3>&-; echo $? >&3; } |
    timeout $(($2 + 1)) head -c 1000000 | tail -c 500 | tr -s '\\000-\\037' ' ')
  printf '%s\\n' "$said"
done`;

export type AlertText = Pick<Finding, 'message' | 'advice'> & { readonly level: Finding['level'] | 'test' };

export interface CommandFailure {
  /** Follows "The command". */
  readonly cause: string;
  readonly output: string;
}

interface Shell {
  readonly child: ChildProcessByStdio<Writable, Readable, null>;
  readonly reader: Interface;
  readonly lines: AsyncIterator<string, undefined>;
}

/** Starting any program stalls a server with a large cache, so make this before the cache. */
export class AlertShell {
  private shell: Shell | undefined;
  private last: Promise<unknown> = Promise.resolve();
  private isClosed = false;

  constructor(
    private readonly topic: string,
    private readonly command: string,
    private readonly limitSeconds: number = COMMAND_SECONDS,
  ) {
    this.start();
  }

  /** The worst text comes first. Runs take turns, and one that succeeds gives undefined. */
  run(texts: readonly AlertText[]): Promise<CommandFailure | undefined> {
    const result = this.last.then(() => this.runNow(texts));
    this.last = result;
    return result;
  }

  /** Does not wait. A command that is running may finish, and the shell then ends with its input. */
  close(): void {
    this.isClosed = true;
    this.shell?.child.stdin.end();
    this.shell?.reader.close();
    this.shell?.child.stdout.destroy();
  }

  private start(): void {
    const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !SERVERS_SECRETS.includes(name)));
    const args = ['-fc', SCRIPT, 'glassdisk-alert', this.command, `${this.limitSeconds}`];
    try {
      const child = spawn('sh', args, { env, stdio: ['pipe', 'pipe', 'ignore'] });
      // Every failure also ends the output, which is where it is noticed.
      child.on('error', () => {}).unref();
      child.stdin.on('error', () => {});
      const reader = createInterface(child.stdout);
      this.shell = { child, reader, lines: reader[Symbol.asyncIterator]() };
    } catch {
      // The host is out of memory or descriptors. The next run tries again.
      this.shell = undefined;
    }
  }

  private async runNow(texts: readonly AlertText[]): Promise<CommandFailure | undefined> {
    if (!this.isClosed && !this.shell?.child.stdout.readable) this.start();
    const startMs = performance.now();
    if (!this.isClosed) this.shell?.child.stdin.write(requestFor(this.topic, texts));
    const [status, said] = [await this.nextLine(), await this.nextLine()];
    if (status === '0') return undefined;
    const output = printable(said ?? '').trim();
    if (status === undefined) return { cause: 'did not finish, since its shell has ended', output };
    if (Number(status) === Exit.killed && performance.now() - startMs >= this.limitSeconds * 1000)
      return { cause: `was ended after ${this.limitSeconds} s`, output };
    return { cause: Number(status) === Exit.brokenPipe ? 'printed too much' : `exited with ${status}`, output };
  }

  private async nextLine(): Promise<string | undefined> {
    return (await this.shell?.lines.next().catch(() => undefined))?.value;
  }
}

function requestFor(topic: string, texts: readonly AlertText[]): string {
  const line = (text: string): string => printable(text.replace(/\s+/g, ' ')).slice(0, MAX_TEXT_LENGTH);
  const all = (part: 'message' | 'advice'): string => line([...new Set(texts.map((text) => text[part]))].join(' '));
  const input = texts.map(({ message, advice }) => `${line(message)}\n${line(advice)}\n`).join('\n');
  const escaped = input.replaceAll('\\', '\\\\').replaceAll('\n', '\\n');
  return `${[topic, texts[0].level, all('message'), all('advice'), escaped].join('\n')}\n`;
}
