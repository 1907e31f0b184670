// Unpacks a file that is compressed as one stream.
import { createReadStream } from 'node:fs';
import { join, parse } from 'node:path';
import { pipeline, type Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { GlassdiskError, messageOf } from '../../base/errors.js';
import { STRIDE_BYTES } from '../../vdisk/blocks.js';
import type { InputFile } from './input-file.js';
import { outputOf, type RunOptions } from './programs.js';
import { writeSparse } from './sparse-writer.js';
import type { Workspace } from './workspace.js';

export type Decompressor = (options: RunOptions & { readonly input: Readable }) => AsyncIterable<Buffer>;

function program(command: string, packages: string, ...args: string[]): Decompressor {
  return (options) =>
    outputOf({ commands: [command], packages }, ['-dc', ...args], { ...options, failsOnWarning: true });
}

const XZ_PACKAGES = 'xz-utils on Debian and Ubuntu, and xz on Fedora';

export const XZ = program('xz', XZ_PACKAGES);
export const LZMA = program('xz', XZ_PACKAGES, '--format=lzma');
/** Without the option, zstd refuses the long windows with which disks are often packed. */
export const ZSTD = program('zstd', 'zstd', '--long=31');
export const BZIP2 = program('bzip2', 'bzip2');
export const LZ4 = program('lz4', 'lz4');
export const LZIP = program('lzip', 'lzip');
export const LZOP = program('lzop', 'lzop');
export const COMPRESS = program('gzip', 'gzip');

export const GZIP: Decompressor = async function* ({ what, advice, input }) {
  try {
    // An error in either stream is thrown by the reading of the last.
    yield* pipeline(input, createGunzip({ chunkSize: STRIDE_BYTES }), () => {});
  } catch (error) {
    throw new GlassdiskError(`${what}: ${messageOf(error)}. ${advice}`);
  }
};

export async function decompress(
  file: InputFile,
  decompressor: Decompressor,
  workspace: Workspace,
): Promise<InputFile> {
  const path = join(await workspace.newFolder(), 'unpacked');
  const input = createReadStream(file.path, { highWaterMark: STRIDE_BYTES });
  const options = {
    what: `Cannot unpack ${file.shown}`,
    advice: 'It is damaged or cut short.',
    input,
    onStart: workspace.onStart,
  };
  async function* reported(): AsyncGenerator<Buffer> {
    for await (const chunk of decompressor(options)) {
      workspace.onProgress?.('Unpacking', input.bytesRead / file.sizeBytes);
      yield chunk;
    }
  }
  await writeSparse(path, reported()).finally(() => input.destroy());
  const { provenance } = file;
  return workspace.open(path, { ...provenance, shown: `${file.shown} (unpacked)`, name: parse(provenance.name).name });
}
