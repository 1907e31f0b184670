// The command that repairs damaged blocks, for images and groups alike.
import type { Command } from 'commander';
import { repairFromFile } from '../../../backup/recovery/repair.js';
import { GlassdiskError } from '../../../base/errors.js';
import type { ImageOrGroup } from '../../../store/catalog/versions.js';
import { example, printDone } from '../../output.js';
import { type ImageFileFlags, readingImageFile, withImageFileOptions } from '../../shared-options.js';
import { withStore } from '../../with-store.js';

export function addRepairCommand(parent: Command, kind: ImageOrGroup['kind'], exampleName: string): void {
  withImageFileOptions(parent.command('repair <name> <file>'))
    .description('repair damaged blocks from a disk image that has good copies of them')
    .addHelpText('after', example(`${kind} repair ${exampleName} ${exampleName}.qcow2`))
    .action((name: string, file: string, flags: ImageFileFlags) =>
      withStore(parent, async (store) => {
        const { repairedBlocks, damagedBlocks } = await readingImageFile(flags, (options) =>
          repairFromFile(store, { kind, name }, file, options),
        );
        if (repairedBlocks + damagedBlocks === 0) printDone(`The ${kind} ${name} has no damaged blocks.`);
        else printDone(`Blocks repaired: ${repairedBlocks}.`);
        if (damagedBlocks > 0)
          throw new GlassdiskError(
            `Blocks that are still damaged: ${damagedBlocks}. ${file} has other bytes there, as another version would.`,
          );
      }),
    );
}
