// Decides which other files an image may bring in. Every machine would see their contents, and an image can name any.
import { realpath, stat } from 'node:fs/promises';
import { dirname, isAbsolute } from 'node:path';
import { GlassdiskError } from '../../base/errors.js';
import { quote } from '../../base/names.js';
import type { InputFile } from './input-file.js';

export interface Reference {
  readonly from: InputFile;
  readonly role: 'backing file' | 'data file' | 'extent';
  /** As the image spells it. */
  readonly name: string;
}

/** Returns the path of the file, or nothing for a URL or a device, which only QEMU can open. */
export async function resolveReference(
  { from, role, name }: Reference,
  followBacking = false,
): Promise<string | undefined> {
  const { folder, archiveRoot } = from.provenance;
  const described = { 'backing file': 'the backing file', 'data file': 'an external data file,', extent: 'the file' }[
    role
  ];
  const dependence = `${from.shown} depends on ${described} ${quote(name)}`;
  const untrusted = new GlassdiskError(
    `${dependence}, whose contents every machine would see. If you trust the image, add --follow-backing.`,
  );
  // To QEMU, a colon before the first slash marks a protocol, as in nbd: and json:.
  if (role !== 'extent' && /^[^/]*:/.test(name)) {
    if (followBacking) return undefined;
    throw untrusted;
  }
  // Not normalised, because ".." after a symbolic link leads elsewhere than it seems to.
  const path = isAbsolute(name) ? name : `${folder}/${name}`;
  const real = await realpath(path).catch(() => undefined);
  const isPart = (candidate: string, home: string): boolean =>
    archiveRoot
      ? candidate.startsWith(`${home}/`)
      : role === 'extent' && dirname(candidate) === home && /\.vmdk$/i.test(candidate);
  const home = archiveRoot ?? folder;
  const isOwn = real ? isPart(real, await realpath(home)) : isPart(path, home);
  if (!isOwn && !followBacking) throw untrusted;
  if (!real) throw new GlassdiskError(`${dependence}, which is missing.`);
  return role !== 'extent' && (await stat(real)).isBlockDevice() ? undefined : path;
}
