// The command that looks for damage in a store.
import { checkStore } from '../../backup/recovery/check.js';
import { GlassdiskError } from '../../base/errors.js';
import { formatSize } from '../../base/sizes.js';
import { noStoreError } from '../../store/store-folder.js';
import { command, json } from '../command.js';
import { printJson } from '../output.js';
import { readingStore } from '../with-store.js';

export const CHECK = command({
  name: 'check',
  summary: 'verify the whole store, and list any damage',
  description:
    'Verify the catalog, every map, every checksum and every link, and read every block that disks have ' +
    'stored. Prints one line for each damaged layer, with the byte ranges, and then exits with 1. It changes ' +
    'nothing, and may run while the server does.',
  arguments: { json },
  run: ({ json }, program) =>
    readingStore(program, async (store) => {
      if (!store.exists) throw noStoreError(store.folder);
      const result = await checkStore(store);
      const { layers, verifiedBytes, problems } = result;
      if (json) printJson(result);
      else if (problems.length > 0) console.log(problems.join('\n'));
      else console.log(`The store is sound. Layers: ${layers}. Data read: ${formatSize(verifiedBytes)}.`);
      if (problems.length > 0) throw new GlassdiskError(`Problems found in ${store.folder}: ${problems.length}.`);
    }),
});
