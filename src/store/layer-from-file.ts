import { GlassdiskError } from '../base/errors.js';
import { type ImageFileOptions, withImageFile } from '../formats/disk-images/image-file.js';
import { padToSector } from '../vdisk/blocks.js';
import { difference, extentsOfFile, reporting, writeExtents } from '../vdisk/extent-stream.js';
import type { LayerRecord } from '../vdisk/layer.js';
import { LayerStack } from '../vdisk/layer-stack.js';
import type { ImageOrGroup } from './catalog/versions.js';
import type { Store } from './store.js';

interface LayerFromFile {
  readonly owner: ImageOrGroup;
  /** Without one, the layer holds the whole disk. */
  readonly parent?: LayerRecord;
  readonly path: string;
  readonly options: ImageFileOptions;
}

/** Adds a layer that holds the difference between `parent` and the disk in a file. */
export function addFromFile(
  store: Store,
  { owner: { kind, name }, parent, path, options }: LayerFromFile,
  publish: (layerId: string) => void,
): Promise<void> {
  return withImageFile(store.folder, path, options, (source) => {
    const sizeBytes = padToSector(source.sizeBytes);
    if (parent && sizeBytes !== parent.sizeBytes) {
      const sizes = `${path} has ${source.sizeBytes} bytes and the image ${parent.owner} has ${parent.sizeBytes}`;
      throw new GlassdiskError(`A group must be the same size as its image, but ${sizes}.`);
    }
    const parentId = parent?.id ?? null;
    const extents = reporting(extentsOfFile(source), 'Importing', sizeBytes, options.onProgress);
    return store.withStack(parentId, (below) =>
      store.addLayer(
        { kind: kind === 'image' ? 'system' : kind, owner: name, parentId, sizeBytes, link: null },
        publish,
        (writer) => writeExtents(writer, difference(extents, new LayerStack(below))),
      ),
    );
  });
}
