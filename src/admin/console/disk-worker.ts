// Runs an operation in a thread of its own, and opens the store as a command does. So neither a backup on a slow or locked
// disk nor a file system that a pupil has crafted can hold up the server's event loop, or use up its heap.
import type { MessagePort } from 'node:worker_threads';
import { GlassdiskError, messageOf } from '../../base/errors.js';
import { attachUpstream } from '../../cluster/edges/upstream.js';
import { operationNamed } from '../../operations/list.js';
import { type Input, isChange, performForApi } from '../../operations/operation.js';
import { expecting, type Seen } from '../../store/seen.js';
import { Store } from '../../store/store.js';

export interface DiskTask {
  readonly folder: string;
  readonly name: string;
  readonly input: Input;
  readonly seen?: Seen;
  /** Is sent what `OnProgress` takes. */
  readonly progress: MessagePort;
}

/** An error would lose its class on the way to the server. */
export type DiskResult = { readonly answer: unknown } | { readonly refusal: string };

export default async function perform({ folder, name, input, seen, progress }: DiskTask): Promise<DiskResult> {
  const operation = operationNamed(name);
  let store: Store | undefined;
  let detach: (() => void) | undefined;
  try {
    store = new Store(folder, { mode: isChange(operation, input) ? 'change' : 'read' });
    if (store.catalog.isEdge()) detach = attachUpstream(store);
    const onProgress = (...step: unknown[]): void => progress.postMessage(step);
    return { answer: await performForApi(operation, input, { store: expecting(store, seen), onProgress }) };
  } catch (error) {
    if (error instanceof GlassdiskError) return { refusal: messageOf(error) };
    throw error;
  } finally {
    detach?.();
    if (store?.catalog.wasChanged) await store.updateSpareAndReserve();
    store?.close();
  }
}
