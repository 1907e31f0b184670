// Helpers that keep a worker thread from slowing the server beside it.
import { setPriority } from 'node:os';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

/** On Linux this lowers one thread alone, by default the calling one, so requests go first when the cores are busy. */
export function lowerThreadPriority(niceness: number, threadId = 0): void {
  try {
    if (process.platform === 'linux') setPriority(threadId, niceness);
  } catch {
    // The process already runs lower than that.
  }
}

/**
 * Returns a function that collects garbage now. An idle thread would otherwise keep it until well into its next task.
 */
export function garbageCollector(): () => void {
  setFlagsFromString('--expose-gc');
  return runInNewContext('() => gc()');
}
