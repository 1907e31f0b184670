// Unpacks archives. The program sends the contents through a pipe and the files are made here, so an archive cannot
// plant a link or a device, or write outside its folder.
import { chmod, mkdir, symlink } from 'node:fs/promises';
import { dirname, join, posix } from 'node:path';
import { GlassdiskError } from '../../base/errors.js';
import { quote } from '../../base/names.js';
import { type Archiver, type Member, TAR } from './archivers.js';
import type { InputFile } from './input-file.js';
import { outputOf, type RunOptions, textOf } from './programs.js';
import { writeSparse } from './sparse-writer.js';
import type { Workspace } from './workspace.js';

/** A split VMDK of 2 TiB has about a thousand files. */
const MAX_MEMBERS = 4096;

export interface UnpackedArchive {
  readonly shown: string;
  readonly root: string;
  /** The paths of its regular files, from the root. */
  readonly names: readonly string[];
}

export async function unpackArchive(
  file: InputFile,
  archiver: Archiver,
  workspace: Workspace,
): Promise<UnpackedArchive> {
  const { shown } = file;
  const folder = await workspace.newFolder();
  const root = join(folder, 'files');
  // unzip and 7z would take some characters of the real name for wildcards.
  const archive = join(folder, 'archive');
  await symlink(file.path, archive);
  await mkdir(root);
  const options = {
    what: `Cannot unpack ${shown}`,
    advice: 'It may be damaged or cut short.',
    omit: archive,
    onStart: workspace.onStart,
  };
  const encrypted = new GlassdiskError(`${shown} is encrypted. Unpack it with its password first.`);
  const listing = await textOf(archiver.program, archiver.listArgs(archive), options).catch((error: Error) => {
    throw /Wrong password/.test(error.message) ? encrypted : error;
  });
  const members = archiver.parseListing(listing);
  if (members.some((member) => member.encrypted)) throw encrypted;
  // Some exporters leave the mark out of an OVA, whose descriptor shows whether a disk is missing.
  if (archiver.lacksEndMark?.(listing) && !members.some(({ name }) => /\.ovf$/i.test(name)))
    throw new GlassdiskError(`${shown} is cut short: it stops before the mark that ends an archive.`);
  if (members.length > MAX_MEMBERS)
    throw new GlassdiskError(`${shown} holds ${members.length} files, so it is not a packed disk image.`);
  const outside = members.find(({ name }) => name.split('/').includes('..'));
  if (outside) throw new GlassdiskError(`${shown} holds ${quote(outside.name)}, which leads outside the archive.`);

  const files = members.filter(({ type }) => type === 'file');
  const names = [...new Set(files.map(({ name }) => posix.join('.', name)))];
  for (const name of names) await mkdir(dirname(join(root, name)), { recursive: true });
  const totalBytes = members.reduce((sum, { sizeBytes }) => sum + sizeBytes, 0);
  if (archiver === TAR && totalBytes > file.sizeBytes && members.every(({ type }) => type !== 'other')) {
    await extractSparseTar(archive, root, files, options);
  } else {
    const contents = outputOf(archiver.program, archiver.contentArgs(archive), options);
    await writeMembers(contents, members, { root, shown }, (bytes) =>
      workspace.onProgress?.('Unpacking', bytes / totalBytes),
    );
  }
  return { shown, root, names };
}

/** Through a pipe, tar would spell out every hole. This archive has no link or device, so tar may make its files. */
async function extractSparseTar(archive: string, root: string, files: Member[], options: RunOptions): Promise<void> {
  const literally = ['--no-wildcards', '--no-unquote', '--no-recursion'];
  const args = ['-xf', archive, '-C', root, '--no-same-owner', '--no-same-permissions', ...literally];
  await textOf(TAR.program, [...args, '--', ...new Set(files.map(({ name }) => name))], options);
  for (const { name } of files) await chmod(join(root, name), 0o600);
}

async function writeMembers(
  contents: AsyncGenerator<Buffer>,
  members: readonly Member[],
  { root, shown }: Pick<UnpackedArchive, 'root' | 'shown'>,
  onBytes: (bytes: number) => void,
): Promise<void> {
  const mismatch = new GlassdiskError(`${shown} is damaged: its files do not have the sizes that it lists.`);
  let pending: Buffer = Buffer.alloc(0);
  let readBytes = 0;
  async function* take(length: number): AsyncGenerator<Buffer> {
    for (let left = length; left > 0; ) {
      if (pending.length === 0) {
        const next = await contents.next();
        if (next.done) throw mismatch;
        pending = next.value;
        readBytes += pending.length;
        onBytes(readBytes);
      }
      const part = pending.subarray(0, left);
      pending = pending.subarray(part.length);
      left -= part.length;
      yield part;
    }
  }
  try {
    for (const { name, sizeBytes, type } of members) {
      if (type === 'file') await writeSparse(join(root, name), take(sizeBytes));
      else for await (const _ of take(sizeBytes));
    }
    // Reading to the end also brings out the program's verdict on the last checksum.
    if (pending.length > 0 || !(await contents.next()).done) throw mismatch;
  } finally {
    await contents.return(undefined);
  }
}
