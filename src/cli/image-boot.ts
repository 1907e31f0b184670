import { type Command, Option } from 'commander';
import { announceChanges } from '../admin/user-actions.js';
import { bootFilesOf } from '../netboot/boot-files.js';
import { type BootChanges, changeBootSettings, SYNTAXES } from '../netboot/boot-settings.js';
import { formatSize } from '../sizes.js';
import { versionNumber } from './arguments.js';
import { example, printColumns, printJson } from './output.js';
import { withStore } from './with-store.js';

export function addImageBootCommand(image: Command): void {
  image
    .command('boot')
    .argument('<name>')
    .argument('[version]', 'default: the current one; later ones inherit what is set', versionNumber)
    .description('show or change how machines start from an image over the network')
    .option('--append <arguments>', 'more for the kernel command line')
    .option('--kernel <file>', "a kernel to use instead of the newest in the image's /boot")
    .option('--initrd <file>', 'its initrd')
    .addOption(new Option('--syntax <name>', 'what made the initrd').choices(SYNTAXES))
    .option('--root <device>', 'the root file system, such as /dev/nbd0p2')
    .option('--reset', 'first forget all that was set')
    .option('--json', 'print JSON')
    .addHelpText('after', example('image boot debian', "image boot debian --append 'quiet console=ttyS0'"))
    .action((name: string, number: number | undefined, { json, ...changes }: BootChanges & { json?: boolean }) =>
      withStore(image, async (store) => {
        const version = store.versions.get({ kind: 'image', name }, number);
        if (Object.keys(changes).length > 0) {
          await changeBootSettings(store, version, changes);
          await announceChanges(store);
        }
        const files = await bootFilesOf(store, version.layerId, (layerId, use) => store.withStack(layerId, use));
        const { kernelName, syntax, root, append } = files;
        const [kernelBytes, initrdBytes] = [files.kernel.sizeBytes, files.initrd.sizeBytes];
        if (files.lacksNbdClient)
          console.error(
            'Warning: the image has no nbd-client. Install that package in it, or its initrd will find no disk.',
          );
        if (json)
          return printJson({ version: version.number, kernelName, kernelBytes, initrdBytes, syntax, root, append });
        printColumns([
          ['version', `${version.number}`],
          ['kernel', `${kernelName?.replace(/\p{Cc}/gu, '?') ?? 'as given'}, ${formatSize(kernelBytes)}`],
          ['initrd', `${formatSize(initrdBytes)}, in ${syntax}'s syntax`],
          ['root', root],
          ['append', append || '-'],
        ]);
      }),
    );
}
