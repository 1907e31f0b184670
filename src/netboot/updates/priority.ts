// Lets the machines go before an update, for the processor and for the disk.
import { execFile } from 'node:child_process';
import { readdir } from 'node:fs/promises';
import { promisify } from 'node:util';
import { lowerThreadPriority } from '../../base/threads/background-thread.js';

/** As the nightly backup has. With the idle class, a commit could keep the catalog locked for as long as a room boots. */
const NICENESS = 10;
const LOWEST_BEST_EFFORT = ['--class', '2', '--classdata', '7'];

/** Linux keeps both for each thread. Later threads and programs, QEMU among them, inherit them. */
export async function lowerProcessPriority(): Promise<void> {
  const threads = await readdir('/proc/self/task').catch(() => []);
  for (const thread of threads) lowerThreadPriority(NICENESS, Number(thread));
  // Without ionice, the disk's priority follows from the niceness.
  await promisify(execFile)('ionice', [...LOWEST_BEST_EFFORT, '--pid', ...threads]).catch(() => {});
}
