// Helpers that keep a worker thread from slowing the server beside it.
import { setPriority } from 'node:os';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

/** On Linux this lowers the calling thread alone, so requests go first when the cores are busy. */
export function lowerThreadPriority(niceness: number): void {
  try {
    if (process.platform === 'linux') setPriority(niceness);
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
