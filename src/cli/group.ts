import type { Command } from 'commander';
import { createGroup } from '../vdisk/images.js';
import { listGroups, measure } from '../vdisk/listings.js';
import { example, printList, storedSize } from './output.js';
import { withStore } from './with-store.js';

export function addGroupCommands(program: Command): void {
  const group = program.command('group').description('application layers over an image, shared by a group of users');

  group
    .command('create <name>')
    .description('make a group layer')
    .requiredOption('--image <image>', 'the image under it')
    .option('--from <file>', 'a whole changed raw disk; only its difference from the image is kept')
    .addHelpText('after', example('group create office --image debian --from debian-with-office.raw'))
    .action((name: string, { image, from }: { image: string; from?: string }) =>
      withStore(group, async (store) => {
        await createGroup(store, name, image, from);
        const layer = await measure(store, store.catalog.group(name).layerId);
        console.log(`Created group ${name} on image ${image}, with ${storedSize(layer)} of its own.`);
      }),
    );

  group
    .command('list')
    .description('list the groups')
    .option('--json', 'print JSON')
    .addHelpText('after', example('group list'))
    .action(({ json }: { json?: boolean }) =>
      withStore(group, async (store) => {
        const hint = 'No groups. Add one with: glassdisk group create NAME --image IMAGE';
        printList(await listGroups(store), json, hint, {
          NAME: ({ name }) => name,
          IMAGE: ({ image }) => image,
          STORED: storedSize,
        });
      }),
    );
}
