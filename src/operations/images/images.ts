// Adds and lists system images. What groups can do too is in drafts.ts and versions.ts.
import { formatSize } from '../../base/sizes.js';
import { listImages, measure } from '../../store/listings.js';
import { onHost, text } from '../arguments.js';
import { storedSize, table } from '../display.js';
import { operation } from '../operation.js';
import { IMAGE_FILE, name, readingImageFile } from '../shared.js';

const source = onHost(text('<source>'));

export const IMAGES = [
  operation({
    name: 'image import',
    summary: 'copy a disk image into the store',
    description:
      'Copy a disk image into the store, leaving out its zeroes and adding checksums. It may be raw, qcow2, ' +
      'VMDK, VHD, VHDX, VDI, OVA or one of several other formats, and may be compressed or in an archive.',
    examples: ['debian debian.qcow2', 'lab lab.ova --disk lab-disk1.vmdk'],
    arguments: { name, file: onHost(text('<file>')), ...IMAGE_FILE },
    effect: 'creates',
    async run({ name, file, ...reading }, context) {
      const { store } = context;
      const { importImage } = await import('../../store/operations/import-image.js');
      await readingImageFile(reading, context, (options) => importImage(store, name, file, options));
      const layer = await measure(store, store.catalog.image(name).layerId);
      return {
        report: [`Imported image ${name}: ${formatSize(layer.sizeBytes)}, of which ${storedSize(layer)} is stored.`],
      };
    },
  }),
  operation({
    name: 'image link',
    summary: 'use a raw file or an NBD export in place, read-only',
    description:
      'Use a raw image where it is, read-only, without copying it or reading all of it. The source is a file, or ' +
      "another server's export: nbd://HOST:PORT/EXPORT or nbd+unix:///EXPORT?socket=PATH. It must not change afterwards.",
    examples: ['debian /srv/debian.raw', 'debian nbd://storage:10809/debian'],
    arguments: { name, source, raw: IMAGE_FILE.raw },
    effect: 'creates',
    async run({ name, source, raw }, { store, note }) {
      const { linkImage } = await import('../../store/operations/link-image.js');
      await linkImage(store, name, source, { raw, onWarning: (line) => note(`Warning: ${line}`) });
      return { report: [`Linked image ${name} to ${source}, which must not change from now on.`] };
    },
  }),
  operation({
    name: 'image relink',
    summary: 'point a linked image at a source that was moved or touched',
    description:
      'Point a linked image at a source that was moved or touched. You must be sure that the bytes are the same, ' +
      'because only the size and a sample are compared.',
    examples: ['debian /mnt/new/debian.raw'],
    arguments: { name, source },
    async run({ name, source }, { store }) {
      await (await import('../../store/operations/link-image.js')).relinkImage(store, name, source);
      return { report: [`Linked image ${name} to ${source}.`] };
    },
  }),
  operation({
    name: 'image list',
    summary: 'list the images, at their current versions',
    effect: 'reads',
    run: (_, { store }) => listImages(store),
    show: (images) =>
      table(images, 'No images. Add one with: glassdisk image import NAME FILE', {
        NAME: ({ name }) => name,
        SIZE: ({ sizeBytes }) => formatSize(sizeBytes),
        STORED: storedSize,
        'LINKED TO': ({ linkedTo }) => linkedTo ?? '-',
        VERSION: ({ version }) => `${version}`,
      }),
  }),
];
