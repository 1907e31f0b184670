import type { ImageFileOptions } from '../../formats/disk-images/image-file.js';
import { addFromFile } from '../layer-from-file.js';
import type { Store } from '../store.js';

/** `changedDisk` is the path of a whole disk image. The group stores only the blocks that differ from its image. */
export async function createGroup(
  store: Store,
  name: string,
  image: string,
  changedDisk?: string,
  options: ImageFileOptions = {},
): Promise<void> {
  const { catalog } = store;
  catalog.checkNewName('group', name);
  const parent = catalog.layer(catalog.image(image).layerId);
  const imageOrGroup = { kind: 'group', name } as const;
  const publish = (layerId: string): void => catalog.addGroup({ name, image, layerId });
  if (changedDisk !== undefined)
    return addFromFile(store, { owner: imageOrGroup, parent, path: changedDisk, options }, publish);
  await store.addLayer(
    { kind: 'group', owner: name, parentId: parent.id, sizeBytes: parent.sizeBytes, link: null },
    publish,
  );
}
