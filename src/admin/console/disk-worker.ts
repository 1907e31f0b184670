// Runs an operation in a thread of its own, and opens the store as a command does. So neither a backup on a slow or locked
// disk nor a file system that a pupil has crafted can hold up the server's event loop, or use up its heap.
import type { MessagePort } from 'node:worker_threads';
import { GlassdiskError, messageOf } from '../../base/errors.js';
import { operationNamed } from '../../operations/list.js';
import { withOpenStore } from '../../operations/open-store.js';
import { type Input, isChange, performForApi } from '../../operations/operation.js';
import { Forbidden, type Teacher } from '../../operations/teachers.js';
import { expecting, type Seen } from '../../store/seen.js';

export interface DiskTask {
  readonly folder: string;
  readonly name: string;
  readonly input: Input;
  readonly seen?: Seen;
  readonly teacher?: Teacher;
  /** Is sent what `OnProgress` takes. */
  readonly progress: MessagePort;
}

/** An error would lose its class on the way to the server. */
export type DiskResult = { readonly answer: unknown } | { readonly refusal: string; readonly isForbidden: boolean };

export default async function perform({ folder, name, input, seen, teacher, progress }: DiskTask): Promise<DiskResult> {
  const operation = operationNamed(name);
  const onProgress = (...step: unknown[]): void => progress.postMessage(step);
  try {
    return await withOpenStore(folder, { mode: isChange(operation, input) ? 'change' : 'read' }, async (store) => ({
      answer: await performForApi(operation, input, { store: expecting(store, seen), teacher, onProgress }),
    }));
  } catch (error) {
    if (error instanceof GlassdiskError) return { refusal: messageOf(error), isForbidden: error instanceof Forbidden };
    throw error;
  }
}
