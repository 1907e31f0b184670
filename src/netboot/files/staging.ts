// Where a copy out of a disk is put together, so that it appears at its target at once.
import { mkdtemp, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { codeOf, GlassdiskError, messageOf } from '../../base/errors.js';
import { printable } from '../../base/names.js';

/** `work` may call `stageIn` once, for a folder that is removed afterwards. The host's errors name the target. */
export async function withStaging<Result>(
  verb: 'fetch' | 'collect',
  given: string,
  work: (stageIn: (parent: string) => Promise<string>) => Promise<Result>,
): Promise<Result> {
  if (given === '') throw new GlassdiskError('The name of the target is empty.');
  let staging: string | undefined;
  try {
    return await work(async (parent) => {
      staging = await mkdtemp(join(parent, `glassdisk-${verb}-`));
      return staging;
    });
  } catch (error) {
    if (error instanceof GlassdiskError) throw error;
    const cause = codeOf(error) === 'ENOENT' ? 'there is no such folder' : printable(messageOf(error));
    throw new GlassdiskError(`Cannot ${verb} to ${given}: ${cause}.`);
  } finally {
    if (staging) await rm(staging, { recursive: true, force: true });
  }
}
