import { GlassdiskError } from '../../base/errors.js';
import { checkLinkable, type ImageFileOptions } from '../../formats/disk-images/image-file.js';
import { padToSector } from '../../vdisk/blocks.js';
import type { Link } from '../../vdisk/layer.js';
import { FileSource } from '../../vdisk/sources/file-source.js';
import { differenceOf, linkTo, openSource } from '../../vdisk/sources/linked-layer.js';
import { checkDiskSize } from '../../vdisk/sources/raw-image.js';
import type { Store } from '../store.js';

type LinkOptions = Pick<ImageFileOptions, 'raw' | 'onWarning'>;

/** Uses a file or an NBD export in place. */
export async function linkImage(
  store: Store,
  name: string,
  location: string,
  options: LinkOptions = {},
): Promise<void> {
  store.catalog.checkNewName('image', name);
  const link = await linkToRaw(location, options);
  await store.addLayer(
    { kind: 'system', owner: name, parentId: null, sizeBytes: padToSector(link.sourceBytes), link },
    (layerId) => store.catalog.addImage({ name, layerId }),
  );
}

/** Points a linked image at the same bytes in a new place, or with a new modification time. */
export async function relinkImage(store: Store, name: string, location: string): Promise<void> {
  const { catalog, versions } = store;
  const linked = versions
    .of({ kind: 'image', name })
    .flatMap(({ layerId }) => catalog.stackFrom(layerId))
    .find(({ link }) => link);
  if (!linked?.link) throw new GlassdiskError(`The image ${name} was imported, not linked.`);
  // The bytes are compared with those that were accepted when the image was linked.
  const link = await linkToRaw(location, { raw: true });
  const differs = differenceOf(linked.link, link);
  if (differs) throw new GlassdiskError(`${link.source} is not the image ${name}: ${differs}.`);
  catalog.setLink(linked.id, link);
}

async function linkToRaw(location: string, { raw, onWarning }: LinkOptions): Promise<Link> {
  const source = await openSource(location);
  try {
    checkDiskSize(source.location, source.sizeBytes);
    if (!raw && source instanceof FileSource) await checkLinkable(source, onWarning);
    return await linkTo(source);
  } finally {
    await source.close();
  }
}
