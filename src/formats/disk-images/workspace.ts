// Owns the open files, the scratch folder and the child processes of one import, and sees that none outlives it.
import { type ChildProcess, type ChildProcessByStdio, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { join } from 'node:path';
import type { Writable } from 'node:stream';
import { withScratchFolder } from '../../base/scratch-folder.js';
import type { OnProgress } from '../../vdisk/extent-stream.js';
import { FileSource } from '../../vdisk/sources/file-source.js';
import { InputFile, type Provenance } from './input-file.js';

/**
 * A process that is killed cannot clean up, so a shell does it. Each line of its input has the id of the child that is
 * running, or is empty. The input ends when this process does, however that happens.
 */
const CLEANUP_SCRIPT = `
while read -r line; do child=$line; done
if [ -n "$child" ]; then kill -9 "$child"; fi
rm -rf -- "$1" || { sleep 1; rm -rf -- "$1"; }`;

export function withWorkspace<Result>(
  storeFolder: string,
  onProgress: OnProgress | undefined,
  use: (workspace: Workspace) => Promise<Result>,
): Promise<Result> {
  return withScratchFolder(storeFolder, async (scratch) => {
    // In a session of its own, so that a signal to the whole process group spares it.
    const cleaner = spawn('/bin/sh', ['-c', CLEANUP_SCRIPT, 'sh', scratch], {
      detached: true,
      env: { PATH: `${process.env.PATH}:/usr/bin:/bin` },
      stdio: ['pipe', 'ignore', 'ignore'],
    });
    // Without the shell, the folder is still removed at the end, or by the next command.
    const cleaned = once(cleaner, 'close').catch(() => {});
    cleaner.stdin.on('error', () => {});
    const workspace = new Workspace(scratch, cleaner, onProgress);
    try {
      return await use(workspace);
    } finally {
      await workspace.releaseAll().finally(() => cleaner.stdin.end());
      await cleaned;
    }
  });
}

export class Workspace {
  private readonly files = new Set<InputFile>();

  constructor(
    private readonly scratch: string,
    private readonly cleaner: ChildProcessByStdio<Writable, null, null>,
    readonly onProgress?: OnProgress,
  ) {}

  /** Children run one at a time. */
  readonly onStart = (child: ChildProcess): void => {
    this.cleaner.stdin.write(`${child.pid}\n`);
    child.once('exit', () => this.cleaner.stdin.write('\n'));
  };

  newFolder(): Promise<string> {
    return mkdtemp(join(this.scratch, 'step-'));
  }

  async open(path: string, provenance: Partial<Provenance>): Promise<InputFile> {
    const file = new InputFile(await FileSource.open(path), provenance);
    this.files.add(file);
    return file;
  }

  /** Closes a file that has been read, and frees its room if it was unpacked. */
  async release(file: InputFile): Promise<void> {
    this.files.delete(file);
    await file.source.close();
    if (file.path.startsWith(`${this.scratch}/`)) await rm(file.path, { force: true });
  }

  async releaseAll(): Promise<void> {
    for (const file of this.files) await this.release(file);
  }
}
