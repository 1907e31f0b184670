// The arguments that several operations take, and the steps that go with them.
import { GlassdiskError } from '../base/errors.js';
import { someOf } from '../base/names.js';
import type { ImageFileOptions } from '../formats/disk-images/image-file.js';
import { type AccessChanges, isOpenToAnyone } from '../store/access.js';
import { lastBackupOf } from '../store/catalog/backups.js';
import { selectUsers } from '../store/catalog/selection.js';
import type { ImageOrGroup } from '../store/catalog/versions.js';
import { callServer, runningServer } from '../store/server-client.js';
import type { Store } from '../store/store.js';
import type { OnProgress } from '../vdisk/extent-stream.js';
import { flag, type InputOf, onHost, sizeOrNone, text, texts } from './arguments.js';
import type { Context, Operation } from './operation.js';

export const name = text('<name>');
export const force = flag('--force', 'cut off a machine that is on the disk');

export const PASSWORD_SOURCE =
  'At a terminal, the command asks for the password. Otherwise it reads one line from standard input.';
export const LASTING_ACCESS = 'It gives access that would outlast the session of whoever asked.';

/** These choose many disks, in place of their names. */
export const CONDITIONS = {
  inRoom: text('--in-room <room>', 'for every disk in this room'),
  inGroup: text('--in-group <group>', 'for every disk on this group'),
  inClass: text('--in-class <class>', 'for the disks of the people in this class'),
  all: flag('--all', 'for every disk'),
  homes: flag('--homes', 'with --in-class or --all: for home disks instead of the others'),
};

export function chosenDisks(
  { catalog }: Store,
  input: InputOf<typeof CONDITIONS> & { disks?: string[] },
  purpose?: Parameters<typeof selectUsers>[2],
): Promise<string[]> {
  return catalog.read(() => selectUsers(catalog, { ...input, users: input.disks }, purpose));
}

export const ACCESS = {
  addresses: texts('--allow <range>', 'an address or range that may open it, or "any"; repeatable'),
  identities: texts('--identity <id>', 'psk:NAME, x509:NAME or chap:NAME that may open it, or "any"; repeatable'),
  guarded: flag('--guarded', 'open it only for a boot that the server has granted'),
};

export const RULES = {
  quotaBytes: sizeOrNone('--quota <size>', 'the most that its own layer may hold, or "none"'),
  ...ACCESS,
  signIn: flag('--sign-in', 'have its machine ask who is there; it is then guarded and volatile'),
};

/** What is not given is undefined. */
export function rulesOf(input: Partial<InputOf<typeof RULES>>): { quotaBytes?: number | null } & AccessChanges {
  const { quotaBytes, addresses, identities, guarded, signIn } = input;
  const unlessAny = (list?: string[]): string[] | undefined => (list?.join() === 'any' ? [] : list);
  return { quotaBytes, addresses: unlessAny(addresses), identities: unlessAny(identities), guarded, signIn };
}

export function openDisksWarning(names: readonly string[]): string {
  return (
    'Warning: the server listens beyond loopback, and anyone who can reach it can read and write these disks: ' +
    `${someOf(names)}. Limit them with: glassdisk disk set NAME --allow RANGE`
  );
}

export async function warnIfOpen({ store, live, note }: Context, names: readonly string[]): Promise<void> {
  const { catalog, folder } = store;
  const isOpen = (disk: string): boolean => catalog.has('user', disk) && isOpenToAnyone(catalog.user(disk).access);
  const open = await catalog.read(() => names.filter(isOpen));
  if (open.length > 0 && (live?.server ?? runningServer(folder))?.exposed) note(openDisksWarning(open));
}

export const at = text('--at <date>', "the backup as it was on that day, such as 2027-01-31 or '2027-01-31 14:00'");

/** The backup that an operation is to read, if any. A date alone means the folder of the last good backup. */
export async function backupFolderOf(
  store: Store,
  { from, fromBackup, at }: { from?: string; fromBackup?: boolean; at?: string },
): Promise<string | undefined> {
  return fromBackup || (at !== undefined && from === undefined) ? lastBackupFolder(store) : from;
}

/** The API names no folder, so it goes by this one. */
export async function lastBackupFolder({ catalog }: Store): Promise<string> {
  const last = await catalog.read(() => lastBackupOf(catalog));
  if (last) return last.folder;
  throw new GlassdiskError('The store has never been backed up.');
}

/** For a command that needs what only the running server has. With a body, it is a POST. */
export function askServer<Answer>(
  { folder }: Store,
  whenStopped: string,
  path: string,
  body?: object,
): Promise<Answer> {
  const server = runningServer(folder);
  if (!server) throw new GlassdiskError(whenStopped);
  return callServer(server, body ? 'POST' : 'GET', path, body);
}

export const IMAGE_FILE = {
  followBacking: onHost(
    flag('--follow-backing', 'also read the other files that the image names, such as its backing file'),
  ),
  disk: onHost(
    text('--disk <name>', 'the disk to take from an OVA or archive that holds several', { conflicts: ['raw'] }),
  ),
  raw: onHost(flag('--raw', 'take the file as a raw disk, whatever it looks like')),
};

/**
 * Runs an import, and gives its warnings once it has worked. In a command, a first signal makes it throw at its next
 * step, so that it cleans up. A second ends the process at once.
 */
export async function readingImageFile<Result>(
  { raw, followBacking, disk }: InputOf<typeof IMAGE_FILE>,
  context: Context,
  work: (options: ImageFileOptions) => Promise<Result>,
): Promise<Result> {
  const signals = context.terminal ? ['SIGINT', 'SIGTERM'] : [];
  const warnings: string[] = [];
  let interruption: GlassdiskError | undefined;
  const stopListening = (): void => {
    for (const signal of signals) process.off(signal, interrupt);
  };
  const interrupt = (signal: string): void => {
    interruption = new GlassdiskError(`Stopped by ${signal}. Nothing was changed.`);
    stopListening();
  };
  const onProgress: OnProgress = (doing, share) => {
    if (interruption) throw interruption;
    context.onProgress?.(doing, share);
  };
  for (const signal of signals) process.on(signal, interrupt);
  try {
    const result = await work({ raw, followBacking, disk, onProgress, onWarning: (line) => warnings.push(line) });
    for (const line of warnings) context.note(`Warning: ${line}`);
    return result;
  } catch (error) {
    // Ctrl-C also reaches the child processes, whose deaths would be reported as damage.
    throw interruption ?? error;
  } finally {
    stopListening();
  }
}

/** Declares operations for images and for groups alike. `sample` is a name for their examples. */
export function forBothKinds(declare: (kind: ImageOrGroup['kind'], sample: string) => Operation[]): Operation[] {
  return [...declare('image', 'debian'), ...declare('group', 'office')];
}
