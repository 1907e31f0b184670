import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';

/** Skips the test with the reason, or fails it where skips are forbidden. */
export function skipBecause(context, reason) {
  if (process.env.GLASSDISK_NO_SKIP) throw new Error(`Skipping is forbidden, but ${reason}`);
  console.warn(`Skipped "${context.task.name}": ${reason}`);
  context.skip(reason);
}

export function needPrograms(context, ...programs) {
  for (const program of programs) {
    if (spawnSync('sh', ['-c', 'command -v "$1"', 'sh', program]).status !== 0) {
      skipBecause(context, `${program} is not installed`);
    }
  }
}

/** The path of a recorded trace in the folder that GLASSDISK_TRACES names. */
export function needTrace(context, name) {
  const folder = process.env.GLASSDISK_TRACES;
  if (!folder || !existsSync(join(folder, name))) skipBecause(context, `GLASSDISK_TRACES names no folder with ${name}`);
  return join(folder, name);
}
