// Runs in a thread of its own, and opens the store as a command does. So neither a backup on a slow or locked disk nor a
// file system that a pupil has crafted can hold up the server's event loop, or use up its heap.
import type { MessagePort } from 'node:worker_threads';
import { type BackupContents, contentsOfBackup } from '../../backup/copying/counterparts.js';
import { restoreFromBackup, withBackup } from '../../backup/restore-backup.js';
import { GlassdiskError, messageOf } from '../../base/errors.js';
import { quote } from '../../base/names.js';
import { formatSize } from '../../base/sizes.js';
import { attachUpstream } from '../../cluster/edges/upstream.js';
import { type FilesOnDisk, fetchFiles, type ListedFile, listFiles } from '../../netboot/files/user-files.js';
import { restorePerson } from '../../people/restore-person.js';
import type { Outcome } from '../../store/operations/operation.js';
import { expecting, type Seen } from '../../store/seen.js';
import { Store } from '../../store/store.js';
import type { OnProgress } from '../../vdisk/extent-stream.js';
import { unlessDryRun } from './dry-run.js';

const MAX_LISTED_FILES = 2000;
/** A fetched file passes through the store's disk, and then through a browser's memory. */
const MAX_FETCH_BYTES = 2 ** 30;

export interface Listing {
  readonly files: readonly ListedFile[];
  /** How many files were left out. */
  readonly more: number;
  readonly notes: readonly string[];
}

interface RestoreRequest {
  readonly name: string;
  readonly backup: string;
  readonly user?: string;
  readonly snapshot?: string;
  readonly force?: boolean;
  readonly dryRun?: boolean;
  readonly seen?: Seen;
}

const TASKS = {
  async list(store: Store, source: FilesOnDisk): Promise<Listing> {
    const { files, notes } = await listFiles(store, source);
    return { files: files.slice(0, MAX_LISTED_FILES), more: Math.max(0, files.length - MAX_LISTED_FILES), notes };
  },

  fetch(store: Store, { target, ...source }: FilesOnDisk & { target: string }): Promise<{ notes: readonly string[] }> {
    return fetchFiles(store, source, target, {
      check({ type, sizeBytes }) {
        const advice = 'On the server, run: glassdisk user fetch';
        if (type !== 'file') throw new GlassdiskError(`${quote(source.path)} is not a file. ${advice}`);
        if (sizeBytes > MAX_FETCH_BYTES)
          throw new GlassdiskError(`${quote(source.path)} has over ${formatSize(MAX_FETCH_BYTES)}. ${advice}`);
        if (store.space.take(sizeBytes)) throw new GlassdiskError(`The store has no room for a copy. ${advice}`);
      },
    });
  },

  contents(store: Store, { backup }: { backup: string }): Promise<BackupContents> {
    return withBackup(store, backup, (opened) => contentsOfBackup(store.catalog, opened));
  },

  restore(store: Store, request: RestoreRequest, onProgress: OnProgress): Promise<Outcome> {
    const { name, backup, user, snapshot, force, dryRun, seen } = request;
    const options = { user, snapshot, force, onProgress, confirmsNew: true };
    return unlessDryRun(dryRun, (asking) =>
      restoreFromBackup(expecting(store, seen), name, backup, { ...asking, ...options }),
    );
  },

  restorePerson(
    store: Store,
    { name, backup, dryRun, seen }: RestoreRequest,
    onProgress: OnProgress,
  ): Promise<Outcome> {
    return restorePerson(expecting(store, seen), name, backup, { dryRun, onProgress });
  },
};

export type DiskTasks = typeof TASKS;

export interface DiskTask {
  readonly folder: string;
  readonly action: keyof DiskTasks;
  readonly request: object;
  /** Is sent what `OnProgress` takes. */
  readonly progress: MessagePort;
}

/** An error would lose its class on the way to the server. */
export type DiskResult = { readonly answer: unknown } | { readonly refusal: string };

export default async function perform({ folder, action, request, progress }: DiskTask): Promise<DiskResult> {
  let store: Store | undefined;
  let detach: (() => void) | undefined;
  try {
    store = new Store(folder, { mode: action.startsWith('restore') ? 'change' : 'read' });
    if (store.catalog.isEdge()) detach = attachUpstream(store);
    return { answer: await TASKS[action](store, request as never, (...step) => progress.postMessage(step)) };
  } catch (error) {
    if (error instanceof GlassdiskError) return { refusal: messageOf(error) };
    throw error;
  } finally {
    detach?.();
    if (store?.catalog.wasChanged) await store.updateSpareAndReserve();
    store?.close();
  }
}
