// Disks that were set aside: kept in the store, but under no name that a machine can open.
import { shortTime } from '../../base/times.js';
import { asideIn, asideOf, describeAside } from '../../store/catalog/set-aside.js';
import { measureRecord } from '../../store/listings.js';
import { deleteAside, restoreAside } from '../../store/operations/aside.js';
import { count, text } from '../arguments.js';
import { storedSize, table } from '../display.js';
import { operation } from '../operation.js';
import { force, warnIfOpen } from '../shared.js';

const id = count('<id>', 'an ID from aside list');

export const SET_ASIDE = [
  operation({
    name: 'aside list',
    summary: 'list the disks that can be brought back',
    effect: 'reads',
    async run(_, { store }) {
      const { catalog } = store;
      const found = await catalog.read(() =>
        asideIn(catalog).map((disk) => ({ ...disk, layer: catalog.layer(disk.layerId) })),
      );
      const listed = [];
      for (const { id, name: user, snapshot, image, group, reason, createdAt, expiresAt, layer } of found)
        listed.push({
          id,
          user,
          snapshot,
          image,
          group,
          reason,
          createdAt,
          expiresAt,
          ...(await measureRecord(store, layer)),
        });
      return listed;
    },
    show: (disks) =>
      table(disks, 'No disks are set aside.', {
        ID: ({ id }) => `${id}`,
        DISK: ({ user }) => user,
        SNAPSHOT: ({ snapshot }) => snapshot ?? '-',
        SINCE: ({ createdAt }) => shortTime(createdAt),
        UNTIL: ({ expiresAt }) => (expiresAt ? shortTime(expiresAt) : 'deleted'),
        STORED: storedSize,
        REASON: ({ reason }) => reason,
      }),
  }),
  operation({
    name: 'aside restore',
    summary: 'bring a disk back; the present disk of that name is set aside in its place',
    examples: ['1', '1 pc1-old'],
    arguments: { id, to: text('[name]', 'the name that it gets (default: the one that it had)'), force },
    asks: true,
    answers: 'Its `name`, and whether that was `created`.',
    async run({ id, to, force }, context) {
      const { store, confirm } = context;
      const disk = await store.catalog.read(() => asideOf(store.catalog, id));
      const name = to ?? disk.name;
      if (context.dryRun && !(await store.catalog.read(() => store.catalog.has('user', name))))
        await confirm?.(`This creates the disk ${name}, with ${describeAside(disk)}.`);
      const outcome = await restoreAside(store, id, { name: to, force, confirm });
      if (outcome.created) await warnIfOpen(context, [name]);
      return outcome;
    },
  }),
  operation({
    name: 'aside delete',
    summary: 'delete a disk that is set aside',
    examples: ['1'],
    arguments: { id },
    asks: true,
    run: ({ id }, context) => deleteAside(context.store, id, context),
  }),
];
