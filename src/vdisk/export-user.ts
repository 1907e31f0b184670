// Writes a user's disk to a file. The caller holds the disk.
import { randomBytes } from 'node:crypto';
import { open, rename, rm, writeFile } from 'node:fs/promises';
import { dirname, extname } from 'node:path';
import { codeOf, GlassdiskError, messageOf } from '../errors.js';
import { encodeArchive, fingerprintOf } from './archive.js';
import { BLOCK_BYTES } from './blocks.js';
import { ExactFile } from './exact-file.js';
import { HostFile, hostFileSystem } from './host-file-system.js';
import { dataOf, type OnProgress, type Pieces, piecesOfLayers, reporting } from './pieces.js';
import { convert } from './qemu-img.js';
import type { Store } from './store.js';

export const EXPORT_FORMATS = ['raw', 'qcow2', 'vmdk', 'vhd', 'vhdx', 'vdi', 'archive', 'changes'] as const;
export type ExportFormat = (typeof EXPORT_FORMATS)[number];

export function exportFormatOf(path: string): ExportFormat {
  const extension = extname(path).slice(1).toLowerCase();
  if (['gz', 'xz', 'zst', 'zip'].includes(extension))
    throw new GlassdiskError(`An export is not compressed. Name it without .${extension}, and pack it afterwards.`);
  return EXPORT_FORMATS.find((format) => format === extension) ?? 'raw';
}

/** The file appears whole and durable, or not at all. */
export async function exportUser(
  store: Store,
  name: string,
  path: string,
  format: ExportFormat,
  onProgress?: OnProgress,
): Promise<void> {
  const { layerId, image, group, quotaBytes, access } = store.catalog.user(name);
  const part = `${path}.${randomBytes(3).toString('hex')}.part`;
  const raw = format === 'raw' ? part : `${part}.raw`;
  try {
    await writeFile(part, '', { flag: 'wx', mode: 0o600 });
    await store.withStack(layerId, async (layers) => {
      const { sizeBytes } = layers[0].record;
      const changesOnly = format === 'changes' && layers.length > 1;
      const own = changesOnly ? piecesOfLayers([layers[0]], false) : dataOf(piecesOfLayers(layers, true));
      const pieces = reporting(own, 'Exporting', sizeBytes, onProgress);
      if (format !== 'archive' && format !== 'changes') return writeRaw(raw, sizeBytes, pieces);
      const base = changesOnly
        ? { layerId: layers[1].record.id, fingerprint: await fingerprintOf(layers.slice(1)) }
        : null;
      return writeFile(part, encodeArchive({ sizeBytes, image, group, quotaBytes, access, base }, pieces));
    });
    if (!['raw', 'archive', 'changes'].includes(format)) {
      const driver = format === 'vhd' ? 'vpc' : format;
      await convert(`Cannot write ${format}`, { path: raw, driver: 'raw' }, { path: part, driver }, onProgress);
    }
    const file = await open(part, 'r');
    await file.sync().finally(() => file.close());
    await rename(part, path);
    await hostFileSystem.syncFolder(dirname(path)).catch(() => {});
  } catch (error) {
    if (error instanceof GlassdiskError) throw error;
    throw new GlassdiskError(
      `Cannot write ${path}: ${codeOf(error) === 'ENOENT' ? 'there is no such folder' : messageOf(error)}.`,
    );
  } finally {
    await Promise.allSettled([part, raw].map((file) => rm(file)));
  }
}

async function writeRaw(path: string, sizeBytes: number, pieces: Pieces): Promise<void> {
  const file = new ExactFile(await HostFile.open(path, 'create'));
  try {
    for await (const { block, bytes } of pieces) await file.writeAsync(bytes as Buffer, block * BLOCK_BYTES);
    await file.raw.resize(sizeBytes);
  } finally {
    await file.close();
  }
}
