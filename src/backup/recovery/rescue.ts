// Reads all that can still be read of a damaged disk, and notes what cannot.
import { callWhenSettled } from '../../base/callbacks.js';
import { messageOf } from '../../base/errors.js';
import { SerialQueue } from '../../base/serial-queue.js';
import type { Store } from '../../store/store.js';
import { BlockMap, DATA, PAGE_BLOCKS } from '../../vdisk/block-map.js';
import { BlockRanges } from '../../vdisk/block-ranges.js';
import { BLOCK_BYTES, blocksFor, blocksOf, STRIDE_BYTES, strides, ZEROES } from '../../vdisk/blocks.js';
import { openChain } from '../../vdisk/chain/open-chain.js';
import { inChainFormat, openStoredLayer } from '../../vdisk/chain/stored-layer.js';
import type { ExactFile } from '../../vdisk/files/exact-file.js';
import { Journal } from '../../vdisk/journal.js';
import { type Layer, type LayerRecord, labelOf, type MappedLayer } from '../../vdisk/layer.js';
import type { LayerFiles } from '../../vdisk/layer-files.js';
import { salvageMap, seedOf } from '../../vdisk/map-format.js';
import { readSkippingErrors } from '../../vdisk/salvage-read.js';
import { SealedLayer } from '../../vdisk/sealed-layer.js';
import { FileSource } from '../../vdisk/sources/file-source.js';
import { dataRanges } from '../../vdisk/sources/raw-image.js';

/** What could be opened of a layer. `read` is absent if none of its blocks can be read. */
interface Salvaged extends Pick<Layer, 'map' | 'close'>, Partial<Pick<Layer, 'read'>> {
  /** Whether a block cannot be verified, because its entry in the map or its checksum is lost. */
  isGuess?(block: number): boolean;
}

/** Opens layers whose reads never fail. It expects them to be read once, in ascending order. */
export class Rescue {
  /** The blocks that cannot be read, and are given as zeroes. */
  private readonly unreadable = new BlockRanges();
  private readonly uncertain = new BlockRanges();
  /** What is wrong with whole layers. */
  private readonly notes: string[] = [];
  private readonly reads = new SerialQueue();

  constructor(private readonly store: Store) {}

  readonly open = async (record: LayerRecord): Promise<Layer> => {
    const { store } = this;
    if (record.kind !== 'user') return this.openOne(record, () => store.openShared(record));
    const whole = await store.openUserLayer(record).catch(() => undefined);
    if (whole) return this.openOne(record, async () => whole);
    const open = (each: LayerRecord): Promise<Layer> => this.openOne(each, () => openStoredLayer(store.filesOf(each)));
    return openChain(store.catalog.chainFrom(record.id), (each) => open(each) as Promise<MappedLayer>);
  };

  /** What could not be saved, as lines for a person. */
  report(sizeBytes: number): string[] {
    const section = (heading: string, ranges: BlockRanges): string[] =>
      ranges.all.length > 0 ? [heading, ...ranges.inBytes(sizeBytes).map((range) => `  ${range}`)] : [];
    const lines = [
      ...this.notes,
      ...section('These bytes cannot be read, and are zeroes in the file:', this.unreadable),
      ...section('These bytes were saved, but cannot be verified:', this.uncertain),
    ];
    return lines.length > 0 ? lines : ['All of it could be read.'];
  }

  private async openOne(record: LayerRecord, open: () => Promise<Layer>): Promise<Layer> {
    const layer: Salvaged = await open().catch((error) => {
      this.notes.push(messageOf(error));
      return this.salvage(record);
    });
    return {
      record,
      map: layer.map,
      // One at a time, so that the ranges are noted in order.
      read: (block, target, done) =>
        callWhenSettled(
          this.reads.run(() => this.read(layer, block, target)),
          done,
        ),
      close: () => layer.close(),
    };
  }

  private async read(layer: Salvaged, block: number, target: Buffer): Promise<void> {
    const count = target.length / BLOCK_BYTES;
    if (!layer.read) {
      target.fill(0);
      this.unreadable.add(block, count);
      return;
    }
    const failed = new Set(await readSkippingErrors(layer as Layer, block, target));
    for (let at = block; at < block + count; at++) {
      if (failed.has(at)) this.unreadable.add(at, 1);
      else if (layer.isGuess?.(at)) this.uncertain.add(at, 1);
    }
  }

  private async salvage(record: LayerRecord): Promise<Salvaged> {
    const files = this.store.filesOf(record);
    const close = (): Promise<void> => files.close();
    const [mapFile, data] = await Promise.all(
      (['map', 'data'] as const).map((part) => files.open(part, 'read').catch(() => undefined)),
    );
    const {
      map: stored,
      header,
      whole,
    } = mapFile
      ? await salvageMap(mapFile, seedOf(record.id))
      : { map: new BlockMap(), header: undefined, whole: false };
    const known = new Set(stored.pages.keys());
    const map = header ? inChainFormat(stored, header) : stored;
    if (record.kind === 'user' && !record.seal)
      await Journal.open(files, header?.session, 'read')
        .then((journal) => journal?.replayInto(map))
        .catch(() => {});
    // With neither a map nor data, any block may have been in this layer.
    if (!data && !whole) map.set(0, blocksFor(record.sizeBytes), DATA);
    if (!data) return { map, close };
    if (map === stored) for (const number of map.pages.keys()) known.add(number);
    if (!whole) {
      await addWrittenBlocks(map, known, files, data);
      this.notes.push(
        `Where the map of ${labelOf(record)} is lost, blocks that it had trimmed or zeroed show what was there before.`,
      );
    }
    const hasSums = record.kind !== 'user' || header?.label?.seal !== undefined;
    const sealed = hasSums && (await SealedLayer.over(map, files, () => {}).catch(() => undefined));
    if (sealed) return sealed;
    return {
      map,
      read: (block, target, done) => data.read(target, block * BLOCK_BYTES, done),
      isGuess: (block) => hasSums || !known.has(Math.floor(block / PAGE_BLOCKS)),
      close,
    };
  }
}

/** Rebuilds the lost pages of a map: a block of the sparse data file that is not all zeroes must have been written. */
async function addWrittenBlocks(map: BlockMap, known: Set<number>, files: LayerFiles, data: ExactFile): Promise<void> {
  const source = await FileSource.open(files.pathOf('data'));
  const ranges = await dataRanges(source).finally(() => source.close());
  const end = blocksFor(files.record.sizeBytes);
  const cutOff = Math.floor(source.sizeBytes / BLOCK_BYTES);
  const buffer = Buffer.allocUnsafe(STRIDE_BYTES);
  const file: Pick<Layer, 'read'> = { read: (block, target, done) => data.read(target, block * BLOCK_BYTES, done) };
  const mark = (block: number): unknown => known.has(Math.floor(block / PAGE_BLOCKS)) || map.set(block, 1, DATA);
  for (const [from, to] of ranges) {
    for (const [block, count] of strides(from, Math.min(to, cutOff, end) - from)) {
      // What cannot be read may have been written, and is listed when it is read again.
      for (const failed of await readSkippingErrors(file, block, blocksOf(buffer, 0, count))) mark(failed);
      for (let index = 0; index < count; index++)
        if (!blocksOf(buffer, index).equals(blocksOf(ZEROES, 0))) mark(block + index);
    }
  }
  for (let block = cutOff; block < end; block++) mark(block);
}
