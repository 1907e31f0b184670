// Makes the shared layers: system images and groups.
import { awaitDone } from '../callbacks.js';
import { GlassdiskError } from '../errors.js';
import { ABSENT, type BlockState, DATA, ZERO } from './block-map.js';
import { blocksFor, blocksOf, padToSector, STRIDE_BYTES, strides, ZEROES } from './blocks.js';
import { FileSource } from './file-source.js';
import { type ImageSource, readPadded } from './image-source.js';
import type { Link } from './layer.js';
import { LayerStack } from './layer-stack.js';
import type { LayerWriter } from './layer-writer.js';
import { differenceOf, linkTo, openSource } from './linked-layer.js';
import { checkRaw, dataRanges } from './raw-image.js';
import type { Store } from './store.js';

/** Copies a raw image into the store, leaving out its zeroes. */
export async function importImage(store: Store, name: string, path: string): Promise<void> {
  store.catalog.checkNewName('image', name);
  await using(FileSource.open(path), (source) =>
    store.addLayer(
      { kind: 'system', owner: name, parentId: null, sizeBytes: padToSector(source.sizeBytes), link: null },
      (layerId) => store.catalog.addImage({ name, layerId }),
      (writer) => writeDifference(writer, source, new LayerStack([])),
    ),
  );
}

/** Uses a file or an NBD export in place. */
export async function linkImage(store: Store, name: string, location: string): Promise<void> {
  store.catalog.checkNewName('image', name);
  const link = await using(openSource(location), linkTo);
  await store.addLayer(
    { kind: 'system', owner: name, parentId: null, sizeBytes: padToSector(link.sourceBytes), link },
    (layerId) => store.catalog.addImage({ name, layerId }),
  );
}

/** Points a linked image at the same bytes in a new place, or with a new modification time. */
export async function relinkImage(store: Store, name: string, location: string): Promise<void> {
  const { id, link: before } = store.catalog.layer(store.catalog.image(name).layerId);
  if (!before) throw new GlassdiskError(`The image ${name} was imported, not linked.`);
  const link: Link = await using(openSource(location), linkTo);
  const difference = differenceOf(before, link);
  if (difference) throw new GlassdiskError(`${link.source} is not the image ${name}: ${difference}.`);
  store.catalog.setLink(id, link);
}

/** `changedDisk` is a whole raw disk. Only where it differs from the image is kept. */
export async function createGroup(store: Store, name: string, image: string, changedDisk?: string): Promise<void> {
  store.catalog.checkNewName('group', name);
  const parent = store.catalog.layer(store.catalog.image(image).layerId);
  const add = (fill?: (writer: LayerWriter) => Promise<void>): Promise<void> =>
    store.addLayer(
      { kind: 'group', owner: name, parentId: parent.id, sizeBytes: parent.sizeBytes, link: null },
      (layerId) => store.catalog.addGroup({ name, image, layerId }),
      fill,
    );
  if (changedDisk === undefined) return add();
  await using(FileSource.open(changedDisk), async (source) => {
    if (padToSector(source.sizeBytes) !== parent.sizeBytes) {
      const sizes = `${source.location} has ${source.sizeBytes} bytes and the image ${image} has ${parent.sizeBytes}`;
      throw new GlassdiskError(`A group must be the same size as its image, but ${sizes}.`);
    }
    const base = await store.openShared(parent);
    await add((writer) => writeDifference(writer, source, new LayerStack([base]))).finally(() => base.close());
  });
}

async function using<Source extends ImageSource, Result>(
  opening: Promise<Source>,
  use: (source: Source) => Promise<Result>,
): Promise<Result> {
  const source = await opening;
  try {
    await checkRaw(source);
    return await use(source);
  } finally {
    await source.close();
  }
}

/** Writes the layer that turns `base` into `source`. */
async function writeDifference(writer: LayerWriter, source: FileSource, base: LayerStack): Promise<void> {
  const wanted = Buffer.allocUnsafe(STRIDE_BYTES);
  const below = Buffer.allocUnsafe(STRIDE_BYTES);
  const end = blocksFor(source.sizeBytes);

  const compare = async (block: number, count: number): Promise<void> => {
    const bytes = blocksOf(wanted, 0, count);
    const old = blocksOf(below, 0, count);
    await awaitDone((done) => readPadded(source, block, bytes, done));
    await base.read(block, old);
    if (bytes.equals(old)) return;
    const states = Array.from({ length: count }, (_, index) => stateFor(blocksOf(bytes, index), blocksOf(old, index)));
    for (let from = 0, to = 1; from < count; from = to++) {
      while (states[to] === states[from]) to++;
      if (states[from] === DATA) await writer.write(block + from, blocksOf(bytes, from, to - from));
      else if (states[from] === ZERO) writer.zero(block + from, to - from);
    }
  };

  let position = 0;
  for (const [from, to] of [...(await dataRanges(source)), [end, end]]) {
    // A hole in the source hides whatever the base has there.
    base.forEachRun(position, from - position, (layer, block, count) => layer && writer.zero(block, count));
    for (const [block, count] of strides(from, to - from)) await compare(block, count);
    position = to;
  }
  await awaitDone((done) => source.confirm(done));
}

function stateFor(wanted: Buffer, below: Buffer): BlockState {
  if (wanted.equals(below)) return ABSENT;
  return wanted.equals(blocksOf(ZEROES, 0)) ? ZERO : DATA;
}
