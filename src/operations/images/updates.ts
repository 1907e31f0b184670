// Updates an image without a visit: now or every week, and for some machines before the rest.
import { GlassdiskError } from '../../base/errors.js';
import { shortTime } from '../../base/times.js';
import { overviewOf, type UpdateOverview } from '../../netboot/updates/overview.js';
import { finishRollout, isIntact, withdrawRollout } from '../../netboot/updates/rollout.js';
import { changeSchedule } from '../../netboot/updates/schedule.js';
import { readUpdateLog } from '../../netboot/updates/update-log.js';
import { type Rollout, updatesOf } from '../../store/catalog/rollouts/updates.js';
import type { Outcome } from '../../store/operations/operation.js';
import type { Store } from '../../store/store.js';
import { count, flag, period, text, textOrNone, texts } from '../arguments.js';
import { operation } from '../operation.js';
import { name } from '../shared.js';
import { GUEST, withGuests } from './guests.js';

async function endingRollout(store: Store, image: string, end: (rollout: Rollout) => string[]): Promise<Outcome> {
  const { catalog } = store;
  const report = await catalog.write(() => {
    const { rollout } = updatesOf(catalog, catalog.image(image).name);
    if (rollout && isIntact(store, rollout)) return end(rollout);
    throw new GlassdiskError(`No update of image ${image} is on trial.`);
  });
  await store.sweep();
  await store.server.refresh();
  return { report };
}

function describe({ summary, nextAt, last, rollout, log }: UpdateOverview & { log?: string }): string {
  const lines = [
    summary,
    nextAt && `Next: ${shortTime(nextAt)}, if the server is running.`,
    last && `Last: ${shortTime(last.startedAt)}, ${last.state}. ${last.message}`,
    rollout?.message,
    log?.trimEnd(),
  ];
  return lines.filter(Boolean).join('\n');
}

export const IMAGE_UPDATES = [
  operation({
    name: 'image update',
    summary: 'upgrade the packages in a virtual machine, and publish the result if it boots',
    description:
      "Upgrade the image's packages in a virtual machine, make its scripted groups again, and boot each result from " +
      'the network. If all reach their login, they are published, and given to machines as `image schedule` says.',
    examples: ['debian'],
    arguments: {
      name,
      promote: flag('--no-promote', 'only publish the new versions, and give them to nobody'),
      ...GUEST,
      timeoutSeconds: {
        ...GUEST.timeoutSeconds,
        help: 'give up on each script and each boot after this long (default: 2h, and 45m or with KVM 10m)',
      },
    },
    async run({ name, ...options }, context) {
      const { store, live, note } = context;
      if (live) {
        await store.catalog.read(() => store.catalog.image(name));
        const { runner } = live.server.unattended;
        return withGuests('updating an image', options, context, (guest) =>
          runner.runCommand(name, { ...options, ...guest }),
        );
      }
      const { updateImage } = await import('../../netboot/updates/update-image.js');
      await (await import('../../netboot/updates/priority.js')).lowerProcessPriority();
      const stop = new AbortController();
      const interrupt = (signal: string): void =>
        stop.abort(new GlassdiskError(`The update was stopped by ${signal}.`));
      process.once('SIGINT', interrupt).once('SIGTERM', interrupt);
      return updateImage(store, name, { ...options, onOutput: note, signal: stop.signal }).finally(() =>
        process.off('SIGINT', interrupt).off('SIGTERM', interrupt),
      );
    },
  }),
  operation({
    name: 'image schedule',
    summary: 'set when the server updates an image, and which machines get that first',
    examples: ["debian --weekly 'sun 02:00' --first pc1 --first pc2 --wait 2d", 'debian --no-weekly'],
    arguments: {
      name,
      weekly: textOrNone('--weekly <time>', "a day and a time on the server's clock, such as 'sun 02:00'", {
        no: 'update only when asked',
      }),
      first: texts('--first <disk>', 'a machine that gets a new version before the rest, or "none"; repeatable'),
      firstRoom: textOrNone('--first-room <room>', 'a room that does so', { no: 'no room does so' }),
      waitSeconds: period('--wait <time>', 'how long the rest wait for those, up to 6d (at first: 2d)'),
      keep: count('--keep <count>', 'how many earlier updates to keep (at first: 2)'),
    },
    run: async ({ name, weekly, first, firstRoom, waitSeconds, keep }, { store }) =>
      changeSchedule(store, name, {
        weekly,
        first: first?.join() === 'none' ? [] : first,
        firstRoom,
        waitSeconds,
        keep,
      }),
  }),
  operation({
    name: 'image updates',
    summary: 'show the schedule, the last update and any rollout',
    examples: ['', 'debian --log'],
    arguments: { name: text('[name]'), log: flag('--log', "also show the end of the last update's output") },
    effect: 'reads',
    async run({ name, log }, { store }) {
      const { catalog } = store;
      const all = await catalog.read(() =>
        (name === undefined ? catalog.images() : [{ name }]).map((image) => overviewOf(store, image.name)),
      );
      return Promise.all(
        all.map(async (each) => (log && each.last ? { ...each, log: await readUpdateLog(store, each.image) } : each)),
      );
    },
    show: (all) => all.map(describe).join('\n\n') || 'No images.',
  }),
  operation({
    name: 'image finish-update',
    summary: 'give the update that is on trial to all machines now, with its groups',
    examples: ['debian'],
    arguments: { name },
    run: ({ name }, { store }) => endingRollout(store, name, (rollout) => finishRollout(store, name, rollout)),
  }),
  operation({
    name: 'image withdraw-update',
    summary: 'take the update that is on trial away from the machines that got it first',
    examples: ['debian'],
    arguments: { name },
    run: ({ name }, { store }) =>
      endingRollout(store, name, () => withdrawRollout(store, name, 'done', 'an administrator asked for that')),
  }),
];
