// Reads an appliance in the Open Virtualization Format: which files are its disks, and whether they arrived whole.
import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { readFile, rm, stat } from 'node:fs/promises';
import { join, posix } from 'node:path';
import { unescape as percentDecode } from 'node:querystring';
import { GlassdiskError, type Log } from '../../base/errors.js';
import { quote } from '../../base/names.js';
import { unreadable } from '../../base/text/lines.js';
import { eachElement, type XmlElement } from '../../base/text/xml.js';
import { STRIDE_BYTES } from '../../vdisk/blocks.js';
import type { OnProgress } from '../../vdisk/extent-stream.js';
import type { UnpackedArchive } from './archives.js';
import { writeSparse } from './sparse-writer.js';
import { descriptorText } from './text.js';

/** Descriptors with licence texts in many languages reach a megabyte or two. */
const MAX_DESCRIPTOR_BYTES = 16 * 2 ** 20;
/** The digits in the suffix of each chunk of a file that is stored in chunks. */
const CHUNK_DIGITS = 9;

/** Checks every manifest in the archive, and returns the disk files that its descriptors name. */
export async function applianceDisks(
  archive: UnpackedArchive,
  { onProgress, onWarning }: { readonly onProgress?: OnProgress; readonly onWarning?: Log },
): Promise<string[]> {
  const ending = (suffix: string): string[] => archive.names.filter((name) => name.toLowerCase().endsWith(suffix));
  const descriptors = ending('.ovf');
  const manifests = descriptors.length > 0 || /\.ova\b/i.test(archive.shown) ? ending('.mf') : [];
  const verified: string[] = [];
  for (const manifest of manifests) verified.push(...(await checkManifest(archive, manifest, onProgress)));
  const disks: string[] = [];
  for (const descriptor of descriptors) disks.push(...(await disksOf(archive, descriptor)));
  for (const disk of manifests.length > 0 ? disks : []) {
    if (!verified.includes(disk) && !verified.includes(chunkName(disk, 0)))
      onWarning?.(`The manifest of ${archive.shown} has no checksum for ${quote(disk)}.`);
  }
  return [...new Set(disks)];
}

async function checkManifest(archive: UnpackedArchive, manifest: string, onProgress?: OnProgress): Promise<string[]> {
  const verified: string[] = [];
  for (const [index, text] of (await readText(archive, manifest)).split(/\r\n?|\n/).entries()) {
    const line = text.trim();
    if (line === '') continue;
    const entry = /^(SHA-?1|SHA2?-?(?:256|384|512)|MD5)\s*\((.+)\)\s*=\s*([\da-f]+)$/i.exec(line);
    if (!entry)
      throw new GlassdiskError(
        `Line ${index + 1} of the manifest of ${archive.shown} is not a checksum: ${quote(line)}.`,
      );
    const name = memberNamed(archive, manifest, entry[2]);
    const path = join(archive.root, name);
    // OpenSSL 3 writes SHA256 as SHA2-256.
    const hash = createHash(entry[1].replace(/2?-/, ''));
    const { size } = await stat(path);
    const stream = createReadStream(path, { highWaterMark: STRIDE_BYTES });
    for await (const chunk of stream) {
      hash.update(chunk);
      onProgress?.('Verifying', stream.bytesRead / size);
    }
    if (hash.digest('hex') !== entry[3].toLowerCase())
      throw new GlassdiskError(
        `${archive.shown} is damaged: ${quote(name)} does not have the checksum in its manifest.`,
      );
    verified.push(name);
  }
  return verified;
}

async function disksOf(archive: UnpackedArchive, descriptor: string): Promise<string[]> {
  const files: XmlElement['attributes'][] = [];
  const filled: XmlElement['attributes'][] = [];
  await eachElement(await readText(archive, descriptor), ({ name, attributes }) => {
    if (name === 'file') files.push(attributes);
    // A disk without a file is a blank one.
    if (name === 'disk' && attributes.fileref) filled.push(attributes);
  }).catch((error) => {
    throw unreadable(`${quote(descriptor)} in ${archive.shown}`, error);
  });
  const disks: string[] = [];
  for (const { fileref: fileRef, parentref: parentRef } of filled) {
    const { href, size, chunksize: chunkSize } = files.find(({ id }) => id === fileRef) ?? {};
    if (!href)
      throw new GlassdiskError(`${archive.shown} is damaged: its descriptor has no file ${quote(`${fileRef}`)}.`);
    if (parentRef)
      throw new GlassdiskError(
        `${quote(href)} in ${archive.shown} holds only changes to another disk. Export the machine without snapshots.`,
      );
    const name = chunkSize ? await joinChunks(archive, descriptor, href) : memberNamed(archive, descriptor, href);
    const found = (await stat(join(archive.root, name))).size;
    if (found < Number(size))
      throw new GlassdiskError(
        `${quote(name)} in ${archive.shown} is cut short: it has ${found} bytes, and the descriptor says ${size}.`,
      );
    disks.push(name);
  }
  return disks;
}

async function joinChunks(archive: UnpackedArchive, descriptor: string, href: string): Promise<string> {
  const name = memberNamed(archive, descriptor, chunkName(href, 0)).slice(0, -CHUNK_DIGITS - 1);
  const count = archive.names.filter((other) => other.replace(/\.\d+$/, '') === name && other !== name).length;
  async function* contents(): AsyncGenerator<Buffer> {
    for (let index = 0; index < count; index++) {
      const path = join(archive.root, memberNamed(archive, descriptor, chunkName(href, index)));
      yield* createReadStream(path, { highWaterMark: STRIDE_BYTES });
      await rm(path);
    }
  }
  await writeSparse(join(archive.root, name), contents());
  return name;
}

function chunkName(name: string, index: number): string {
  return `${name}.${String(index).padStart(CHUNK_DIGITS, '0')}`;
}

/** A reference is a URL by the standard, and a plain name by the habit of some exporters. */
function memberNamed({ shown, names }: UnpackedArchive, referrer: string, reference: string): string {
  const found = [reference, percentDecode(reference)]
    .map((name) => posix.join(posix.dirname(referrer), name))
    .find((name) => names.includes(name));
  if (found) return found;
  throw new GlassdiskError(`${shown} lacks ${quote(reference)}, which ${quote(referrer)} names. It may be cut short.`);
}

async function readText({ root, shown }: UnpackedArchive, name: string): Promise<string> {
  const path = join(root, name);
  if ((await stat(path)).size > MAX_DESCRIPTOR_BYTES)
    throw new GlassdiskError(`${quote(name)} in ${shown} is too large to be a descriptor or a manifest.`);
  return descriptorText(await readFile(path));
}
