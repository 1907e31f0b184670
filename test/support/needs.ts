import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';

/** Skips the test with the reason, or fails it where skips are forbidden. */
export function skipBecause(context, reason) {
  if (process.env.GLASSDISK_NO_SKIP) throw new Error(`Skipping is forbidden, but ${reason}`);
  console.warn(`Skipped "${context.task.name}": ${reason}`);
  context.skip(reason);
}

export function needPrograms(context, ...programs) {
  const isInstalled = (program) => process.env.PATH.split(':').some((folder) => existsSync(resolve(folder, program)));
  for (const program of programs) if (!isInstalled(program)) skipBecause(context, `${program} is not installed`);
}
/** The folder of public traces, which are not ours to ship. */
export function needTraces(context) {
  const folder = process.env.GLASSDISK_TRACES;
  if (!folder || !existsSync(folder))
    skipBecause(context, 'GLASSDISK_TRACES does not name a folder with the public traces');
  return folder;
}

export function needNamespaces(context) {
  if (spawnSync('unshare', ['-rnm', 'true']).status !== 0) skipBecause(context, 'unshare cannot make namespaces here');
}
