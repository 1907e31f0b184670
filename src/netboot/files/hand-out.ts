// Stores files for people's machines to fetch. They are packed with tar into a sealed layer, so they are checksummed,
// backed up and collected like any other. The server never writes into anybody's file system.
import { createWriteStream } from 'node:fs';
import { readdir, realpath, stat } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { codeOf, GlassdiskError, messageOf } from '../../base/errors.js';
import { listLine, printable, quote, someOf } from '../../base/names.js';
import { withScratchFolder } from '../../base/scratch-folder.js';
import { formatSize } from '../../base/sizes.js';
import { DAY_MS } from '../../base/times.js';
import { outputOf, type Program } from '../../formats/disk-images/programs.js';
import { addDelivery, deliveriesTo, forgetDeliveries, type HandOut } from '../../store/catalog/deliveries.js';
import { checkSamePerson, personNamed } from '../../store/catalog/people.js';
import type { Outcome } from '../../store/operations/operation.js';
import type { Store } from '../../store/store.js';
import { padToSector } from '../../vdisk/blocks.js';
import { dataOf, extentsOfFile, type OnProgress, writeExtents } from '../../vdisk/extent-stream.js';
import { HAND_OUT } from '../../vdisk/layer.js';
import { FileSource } from '../../vdisk/sources/file-source.js';

const TAR: Program = { commands: ['tar'], packages: 'tar' };
/** The files become the person's own to change, and nothing that is unpacked depends on who had them here. */
const PACKING = '--create --format=gnu --sparse --no-unquote --numeric-owner --owner=0 --group=0 --mode=u+rwX,a-s';
const MAX_NAME_BYTES = 255;
const LISTED_MS = 30 * DAY_MS;

interface HandOutOptions {
  /** A folder in the home, which is made if it is missing. By default, the files go at the top. */
  readonly into?: string;
  /** Hands out what is in the folder, and not the folder itself. */
  readonly contents?: boolean;
}

/** Stores the file or folder once, for the homes of all of the people or none. */
export async function handOut(
  store: Store,
  names: readonly string[],
  path: string,
  options: HandOutOptions = {},
): Promise<HandOut> {
  const { catalog } = store;
  const people = await catalog.read(() => names.map((name) => personNamed(catalog, name)));
  const roomBytes = people.reduce((most, { homeBytes }) => Math.max(most, homeBytes), 0);
  return storeHandOut(store, path, { ...options, roomBytes }, (sent) => {
    forgetDeliveries(catalog, new Date(Date.parse(sent.sentAt) - LISTED_MS).toISOString());
    for (const person of people) addDelivery(catalog, sent, { person: checkSamePerson(catalog, person).name });
  });
}

/**
 * `publish` runs in the transaction that adds the layer, and must give that a use, as `addDelivery` does. `roomBytes` is
 * the size of the largest disk that it is for.
 */
export async function storeHandOut(
  store: Store,
  path: string,
  { into = '', contents = false, roomBytes }: HandOutOptions & { roomBytes: number },
  publish: (sent: HandOut) => void,
): Promise<HandOut> {
  const parts = into.split('/').filter((part) => part !== '');
  for (const part of parts) checkFileName(part);
  if (path === '') throw new GlassdiskError('Name a file or a folder to hand out.');
  const what = `Cannot hand out ${printable(path)}`;
  const real = await realpath(path).catch((error) => refuse(what, error));
  const stats = await stat(real);
  if (!stats.isDirectory() && (contents || !stats.isFile()))
    throw new GlassdiskError(`${what}: it is not a ${contents ? '' : 'file or a '}folder.`);
  if (`${await realpath(store.folder)}/`.startsWith(join(real, '/')))
    throw new GlassdiskError(`${what}: the store is in it.`);
  const [name, from, member] = contents ? ['', real, '.'] : [basename(real), dirname(real), `./${basename(real)}`];
  const tooLarge = `${what}: it has over ${formatSize(roomBytes)}, which is the size of the whole home.`;

  async function* packed(): AsyncGenerator<Buffer> {
    let sizeBytes = 0;
    for await (const bytes of outputOf(TAR, [...PACKING.split(' '), '--file=-', '-C', from, member], { what })) {
      sizeBytes += bytes.length;
      if (sizeBytes > roomBytes) throw new GlassdiskError(tooLarge);
      // Once for the archive, and once for the layer.
      if (store.space.take(2 * bytes.length)) throw store.space.fullError();
      yield bytes;
    }
  }
  return withScratchFolder(store.folder, async (scratch) => {
    const archive = join(scratch, 'files.tar');
    await pipeline(packed, createWriteStream(archive, { mode: 0o600 }));
    const source = await FileSource.open(archive);
    const sizeBytes = padToSector(source.sizeBytes);
    const sent = { id: '', name, folder: parts.join('/'), sizeBytes, sentAt: new Date().toISOString() };
    await store
      .addLayer(
        { kind: 'system', owner: HAND_OUT, parentId: null, sizeBytes, link: null, bootFiles: true },
        (id) => publish(Object.assign(sent, { id })),
        (writer) => writeExtents(writer, dataOf(extentsOfFile(source))),
      )
      .finally(() => source.close());
    return sent;
  });
}

/**
 * Gives each person the contents of the folder that has their login as its name. One that fails does not stop the rest,
 * and unless it is done `again`, those who have had theirs are left out. So it can simply be repeated.
 */
export async function handOutHomes(
  store: Store,
  people: readonly string[],
  path: string,
  { into, again, onProgress }: { into?: string; again: boolean; onProgress?: OnProgress },
): Promise<Outcome & { people: string[]; failure?: string }> {
  const { catalog } = store;
  const names = (await readdir(path).catch((error) => refuse(`Cannot read ${printable(path)}`, error))).sort();
  const folders = new Set(names);
  const [done, had, lacking, faults]: string[][] = [[], [], [], []];
  const unmatched = new Set(names);
  for (const [at, person] of people.entries()) {
    onProgress?.('Storing homes', at / people.length);
    // Windows keeps "JSmith" for the login jsmith.
    const matches = folders.has(person) ? [person] : names.filter((name) => name.toLowerCase() === person);
    const earlier = await catalog.read(() => deliveriesTo(catalog, { person }).some(({ name }) => name === ''));
    if (matches.length !== 1) {
      lacking.push(person);
      continue;
    }
    unmatched.delete(matches[0]);
    try {
      if (again || !earlier) await handOut(store, [person], resolve(path, matches[0]), { into, contents: true });
      (again || !earlier ? done : had).push(person);
    } catch (error) {
      if (!(error instanceof GlassdiskError) || codeOf(error) === 'ENOSPC') throw error;
      faults.push(error.message);
    }
  }
  if (lacking.length === people.length)
    throw new GlassdiskError(`No folder in ${printable(path)} has the login of one of those people as its name.`);
  const report = [
    `Home folders stored: ${done.length}. Each is unpacked when its owner signs in.`,
    ...(had.length > 0
      ? [`Left out, since they have been sent theirs: ${someOf(had)}. To send one again, name them.`]
      : []),
    ...listLine('People without a folder', lacking),
    ...listLine('Names that match none of those people', [...unmatched].map(quote)),
    ...faults,
  ];
  return {
    people: done,
    report,
    failure: faults.length > 0 ? `Home folders that were not stored: ${faults.length}.` : undefined,
  };
}

export function checkFileName(name: string): void {
  if (/^\.{0,2}$|[/\p{Cc}]/u.test(name) || Buffer.byteLength(name) > MAX_NAME_BYTES)
    throw new GlassdiskError(`${quote(name)} cannot be the name of a file or a folder in a home.`);
}

function refuse(what: string, error: unknown): never {
  throw new GlassdiskError(
    `${what}: ${codeOf(error) === 'ENOENT' ? 'it does not exist' : printable(messageOf(error))}.`,
  );
}
