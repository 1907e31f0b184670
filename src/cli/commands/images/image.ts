// The commands for system images. Those that groups share are in drafts.ts and versions.ts.
import type { Command } from 'commander';
import { formatSize } from '../../../base/sizes.js';
import { listImages, measure } from '../../../store/listings.js';
import { importImage } from '../../../store/operations/import-image.js';
import { linkImage, relinkImage } from '../../../store/operations/link-image.js';
import { example, printDone, printList, storedSize } from '../../output.js';
import {
  type ImageFileFlags,
  printWarning,
  rawOption,
  readingImageFile,
  withImageFileOptions,
} from '../../shared-options.js';
import { creatingStore, readingStore, withStore } from '../../with-store.js';
import { addDraftCommands } from './drafts.js';
import { addImageBootCommand } from './image-boot.js';
import { addVersionCommands } from './versions.js';

export function addImageCommands(program: Command): void {
  const image = program.command('image').description('manage system images, which many machines share');

  withImageFileOptions(image.command('import <name> <file>'))
    .summary('copy a disk image into the store')
    .description(
      'Copy a disk image into the store, leaving out its zeroes and adding checksums. It may be raw, qcow2, ' +
        'VMDK, VHD, VHDX, VDI, OVA or one of several other formats, and may be compressed or in an archive.',
    )
    .addHelpText('after', example('image import debian debian.qcow2', 'image import lab lab.ova --disk lab-disk1.vmdk'))
    .action((name: string, file: string, flags: ImageFileFlags) =>
      creatingStore(image, async (store) => {
        await readingImageFile(flags, (options) => importImage(store, name, file, options));
        const layer = await measure(store, store.catalog.image(name).layerId);
        printDone(`Imported image ${name}: ${formatSize(layer.sizeBytes)}, of which ${storedSize(layer)} is stored.`);
      }),
    );

  image
    .command('link <name> <source>')
    .summary('use a raw file or an NBD export in place, read-only')
    .description(
      'Use a raw image where it is, read-only, without copying it or reading all of it. The source is a file, ' +
        "or another server's export: nbd://HOST:PORT/EXPORT or nbd+unix:///EXPORT?socket=PATH. It must not change" +
        ' afterwards.',
    )
    .addOption(rawOption())
    .addHelpText('after', example('image link debian /srv/debian.raw', 'image link debian nbd://storage:10809/debian'))
    .action((name: string, source: string, { raw }: ImageFileFlags) =>
      creatingStore(image, async (store) => {
        await linkImage(store, name, source, { raw, onWarning: printWarning });
        printDone(`Linked image ${name} to ${source}, which must not change from now on.`);
      }),
    );

  image
    .command('relink <name> <source>')
    .summary('point a linked image at a source that was moved or touched')
    .description(
      'Point a linked image at a source that was moved or touched. You must be sure that the bytes are the ' +
        'same, because only the size and a sample are compared.',
    )
    .addHelpText('after', example('image relink debian /mnt/new/debian.raw'))
    .action((name: string, source: string) =>
      withStore(image, async (store) => {
        await relinkImage(store, name, source);
        printDone(`Linked image ${name} to ${source}.`);
      }),
    );

  image
    .command('list')
    .description('list the images, at their current versions')
    .option('--json', 'print JSON')
    .addHelpText('after', example('image list'))
    .action(({ json }: { json?: boolean }) =>
      readingStore(image, async (store) => {
        printList(await listImages(store), json, 'No images. Add one with: glassdisk image import NAME FILE', {
          NAME: ({ name }) => name,
          SIZE: ({ sizeBytes }) => formatSize(sizeBytes),
          STORED: storedSize,
          'LINKED TO': ({ linkedTo }) => linkedTo ?? '-',
          VERSION: ({ version }) => `${version}`,
        });
      }),
    );

  addImageBootCommand(image);
  addDraftCommands(image, 'image', 'debian');
  addVersionCommands(image, 'image', 'debian');
}
