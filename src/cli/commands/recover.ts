// The command that rebuilds a catalog from its spare copy and from the layer files.
import { InvalidArgumentError } from 'commander';
import type { LayerAssignment } from '../../backup/recovery/adopt.js';
import { type Recovery, recoverStore } from '../../backup/recovery/recover.js';
import type { StrayLayer } from '../../backup/recovery/stray-layers.js';
import { GlassdiskError } from '../../base/errors.js';
import { formatSize } from '../../base/sizes.js';
import { shortTime } from '../../base/times.js';
import { isStore } from '../../store/store-folder.js';
import { parsed, repeated } from '../arguments.js';
import { command } from '../command.js';
import { loggingCommand, printOutcome } from '../logged-command.js';
import { printColumns } from '../output.js';
import { storeFolderOf, withStoreUnlogged } from '../with-store.js';

export const RECOVER = command({
  name: 'recover',
  summary: 'rebuild a lost or damaged catalog',
  description:
    'Rebuild a lost or damaged catalog, and add any layers that the catalog does not know. The server must be' +
    ' stopped.',
  examples: ['', '--layer 5f3a9c01d2e47b68=pc1:debian'],
  arguments: {
    layer: parsed(
      '--layer <id=name[:base]>',
      'for a layer with no name inside: its owner, and the image or group under it; repeatable',
      repeated(parseLayerOption),
    ),
  },
  run: ({ layer }, program) =>
    loggingCommand(program, async (begin) => {
      if (isStore(storeFolderOf(program))) await begin(storeFolderOf(program));
      const recovery = await recoverStore(storeFolderOf(program), layer);
      const { from, keptAs, done, unplaced } = recovery;
      const changed = from !== 'catalog' || done.length > 0;
      printOutcome({
        report: [describeSource(recovery), ...(keptAs ? [`The damaged one is kept as ${keptAs}.`] : []), ...done],
      });
      if (changed) await withStoreUnlogged(program, (store) => store.updateSpareAndReserve());
      if (unplaced.length > 0) {
        printUnplaced(unplaced);
        throw new GlassdiskError(
          `Layers without a place: ${unplaced.length}. Name each, lowest first, with: glassdisk recover --layer ID=NAME[:BASE]`,
        );
      }
      console.log(changed ? 'Now run: glassdisk check' : 'It knows every layer. Nothing was changed.');
    }),
});

function parseLayerOption(text: string): LayerAssignment {
  const [, id, name, base] = /^([0-9a-f]+)=([^:]+)(?::(.+))?$/.exec(text) ?? [];
  if (!id) throw new InvalidArgumentError('Write it like 5f3a9c01d2e47b68=pc1:debian, or without a base for an image.');
  return { id, name, base };
}

function describeSource({ from, spareSavedAt }: Recovery): string {
  if (from === 'catalog') return 'The catalog is sound.';
  if (spareSavedAt)
    return `The catalog was made again from its spare copy of ${shortTime(spareSavedAt.toISOString())}.`;
  return 'There is no sound spare copy, so the catalog was made again from the layers alone.';
}

function printUnplaced(layers: readonly StrayLayer[]): void {
  printColumns([
    ['LAYER', 'KIND', 'NAME', 'LIES ON', 'SIZE', 'LAST USED'],
    ...layers.map(({ id, sealed, label, sizeBytes, usedAt }) => [
      id,
      sealed ? 'shared' : 'disk',
      label?.owner ?? '?',
      label ? (label.parentId ?? '-') : '?',
      formatSize(sizeBytes),
      shortTime(usedAt.toISOString()),
    ]),
  ]);
}
