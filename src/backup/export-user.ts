// Writes a user's disk to a file.

import { randomBytes } from 'node:crypto';
import { existsSync, statSync } from 'node:fs';
import { open, rename, rm, writeFile } from 'node:fs/promises';
import { dirname, extname } from 'node:path';
import { codeOf, GlassdiskError, type Log, messageOf } from '../base/errors.js';
import { convert } from '../formats/disk-images/qemu-img.js';
import { ownerOf } from '../store/catalog/owners.js';
import { readAtOneInstant } from '../store/chains/instant.js';
import { encodeArchive, fingerprintOf } from '../store/formats/archive.js';
import { apparentFormatOf } from '../store/formats/raw-lookalike.js';
import { checkNotHeld, withDiskOffline } from '../store/holds.js';
import type { Confirmable, Outcome } from '../store/operations/operation.js';
import type { Store } from '../store/store.js';
import { baseBytesOf } from '../store/user-layers.js';
import { BLOCK_BYTES } from '../vdisk/blocks.js';
import { dataOf, type ExtentStream, extentsOfLayers, type OnProgress, reporting } from '../vdisk/extent-stream.js';
import { ExactFile } from '../vdisk/files/exact-file.js';
import { HostFile, hostFileSystem } from '../vdisk/files/host-file-system.js';
import { PacedWriter } from '../vdisk/files/paced-writer.js';
import type { Layer, LayerRecord } from '../vdisk/layer.js';
import { UnopenedLayer } from '../vdisk/layer-files.js';
import { Rescue } from './recovery/rescue.js';

export const EXPORT_FORMATS = ['raw', 'qcow2', 'vmdk', 'vhd', 'vhdx', 'vdi', 'archive', 'changes'] as const;
export type ExportFormat = (typeof EXPORT_FORMATS)[number];

export interface ExportOptions extends Confirmable {
  /** By default, as the file's extension says, or else raw. */
  readonly format?: ExportFormat;
  /** Goes on past damage, and reports it. */
  readonly rescue?: boolean;
  readonly onProgress?: OnProgress;
  readonly onWarning?: Log;
}

interface Job extends Pick<ExportOptions, 'onProgress' | 'onWarning'> {
  readonly name: string;
  readonly path: string;
  readonly format: ExportFormat;
  readonly rescue: Rescue | undefined;
  /** The file existed at the start, and the caller agreed to replace it. */
  readonly replaces: boolean;
  readonly afterReading?: () => Promise<void>;
}

function exportFormatOf(path: string): ExportFormat {
  const extension = extname(path).slice(1).toLowerCase();
  if (['gz', 'xz', 'zst', 'zip'].includes(extension))
    throw new GlassdiskError(`An export is not compressed. Name it without .${extension}, and pack it afterwards.`);
  return EXPORT_FORMATS.find((format) => format === extension) ?? 'raw';
}

/** The file appears whole and durable, or not at all. Except for a rescue, the machine may be running. */
export async function exportUser(
  store: Store,
  name: string,
  path: string,
  options: ExportOptions = {},
): Promise<Outcome> {
  const { format = exportFormatOf(path), confirm, onProgress, onWarning } = options;
  const { sizeBytes } = store.catalog.layerOf(name);
  const replaces = existsSync(path);
  if (replaces && !statSync(path).isFile()) throw new GlassdiskError(`${path} is not a regular file.`);
  if (replaces) await confirm?.(`This replaces the file ${path}.`);
  const rescue = options.rescue ? new Rescue(store) : undefined;
  const job = { name, path, format, rescue, replaces, onProgress, onWarning };
  const layerNow = (): LayerRecord => {
    checkNotHeld(store, name);
    return store.catalog.layerOf(name);
  };
  if (rescue) {
    await withDiskOffline(store, name, { purpose: 'exported', discards: true, evenUncollected: true }, async () => {
      const layer = await rescue.open(store.catalog.layerOf(name));
      await writeExport(store, layer, job).finally(() => layer.close());
    });
  } else {
    await readAtOneInstant(store, layerNow, (layer, confirm) =>
      writeExport(store, advisingRescue(layer), { ...job, afterReading: confirm }),
    ).catch((error) => Promise.reject(error instanceof UnopenedLayer ? adviseRescue(error) : error));
  }
  return { report: [`Exported ${name} to ${path}, as ${format}.`, ...(rescue?.report(sizeBytes) ?? [])] };
}

async function writeExport(store: Store, top: Layer, job: Job): Promise<void> {
  const { name, path, format, rescue, replaces, onProgress, onWarning } = job;
  const { parentId, sizeBytes } = top.record;
  const { image, group, quotaBytes, access } = store.catalog.user(name);
  const owner = ownerOf(store.catalog, name);
  const part = `${path}.${randomBytes(3).toString('hex')}.part`;
  const raw = format === 'raw' ? part : `${part}.raw`;
  const changesOnly = format === 'changes' && parentId !== null;
  const write = async (layers: Layer[]): Promise<void> => {
    const own = changesOnly ? extentsOfLayers(layers, false) : dataOf(extentsOfLayers(layers, true));
    const extents = reporting(own, 'Exporting', sizeBytes, onProgress);
    if (format !== 'archive' && format !== 'changes') return writeRaw(raw, sizeBytes, extents);
    // A damaged base has no fingerprint. The changes can then be restored only on this same version, once it is
    // repaired.
    const base = changesOnly
      ? { layerId: parentId, fingerprint: await store.withStack(parentId, fingerprintOf).catch(() => null) }
      : null;
    if (base?.fingerprint === null)
      onWarning?.(
        `The version under ${name} cannot be read whole, so ${path} can be restored only on that same version.`,
      );
    const baseBytes = baseBytesOf(store.catalog, top.record);
    const header = { sizeBytes, baseBytes, image, group, quotaBytes, access, base, owner };
    return writeInOrder(part, encodeArchive(header, extents));
  };
  try {
    await writeFile(part, '', { flag: 'wx', mode: 0o600 });
    const openLayer = rescue?.open ?? ((record: LayerRecord) => openOrAdvise(store, record));
    await store.withStack(changesOnly ? null : parentId, (below) => write([top, ...below]), openLayer);
    await job.afterReading?.();
    if (!['raw', 'archive', 'changes'].includes(format)) {
      const driver = format === 'vhd' ? 'vpc' : format;
      await convert(`Cannot write ${format}`, { path: raw, driver: 'raw' }, { path: part, driver }, onProgress);
    }
    const file = await open(part, 'r');
    await file.sync().finally(() => file.close());
    if (!replaces && existsSync(path))
      throw new GlassdiskError(`${path} has been made meanwhile, and is left as it is.`);
    await rename(part, path);
    await hostFileSystem.syncFolder(dirname(path)).catch(() => {});
    const apparent = format === 'raw' && (await apparentFormatOf(path).catch(() => undefined));
    if (apparent) onWarning?.(`By its contents, ${path} is ${apparent.name}. Restore or import it with --raw.`);
  } catch (error) {
    if (error instanceof GlassdiskError) throw error;
    throw new GlassdiskError(
      `Cannot write ${path}: ${codeOf(error) === 'ENOENT' ? 'there is no such folder' : messageOf(error)}.`,
    );
  } finally {
    await Promise.allSettled([part, raw].map((file) => rm(file)));
  }
}

function adviseRescue(error: unknown): Error {
  return new GlassdiskError(
    `${messageOf(error).replace(/\.?$/, '.')} To save all that can be read, add --rescue.`,
    'EIO',
  );
}

function openOrAdvise(store: Store, record: LayerRecord): Promise<Layer> {
  return store.openToRead(record).then(advisingRescue, (error) => Promise.reject(adviseRescue(error)));
}

/** The layer with errors that advise `--rescue`, so that they are not taken for errors in writing the file. */
function advisingRescue(layer: Layer): Layer {
  return {
    record: layer.record,
    map: layer.map,
    read: (block, target, done) => layer.read(block, target, (error) => done(error && adviseRescue(error))),
    close: () => layer.close(),
  };
}

function writeRaw(path: string, sizeBytes: number, extents: ExtentStream): Promise<void> {
  return fillFile(path, async (writer) => {
    for await (const { block, bytes } of extents) await writer.write(bytes as Buffer, block * BLOCK_BYTES);
    return sizeBytes;
  });
}

function writeInOrder(path: string, parts: AsyncIterable<Buffer>): Promise<void> {
  return fillFile(path, async (writer) => {
    let position = 0;
    for await (const bytes of parts) {
      await writer.write(bytes, position);
      position += bytes.length;
    }
    return position;
  });
}

/** `fill` returns the size that the file is to have. */
async function fillFile(path: string, fill: (writer: PacedWriter) => Promise<number>): Promise<void> {
  const file = new ExactFile(await HostFile.open(path, 'create'));
  try {
    const writer = new PacedWriter(file);
    await file.raw.resize(await fill(writer));
    await writer.finish();
  } finally {
    await file.close();
  }
}
