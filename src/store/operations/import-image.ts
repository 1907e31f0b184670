import type { ImageFileOptions } from '../../formats/disk-images/image-file.js';
import { addFromFile } from '../layer-from-file.js';
import type { Store } from '../store.js';

/** Copies a disk image into the store, leaving out its zeroes. */
export async function importImage(
  store: Store,
  name: string,
  path: string,
  options: ImageFileOptions = {},
): Promise<void> {
  store.catalog.checkNewName('image', name);
  await addFromFile(store, { owner: { kind: 'image', name }, path, options }, (layerId) =>
    store.catalog.addImage({ name, layerId }),
  );
}
