// Watches the machines that get an update first, and gives it to the rest or withdraws it. A server sees no screen, so
// it goes by how much of its disk a machine has read.
import { someOf } from '../../base/names.js';
import { trialReadsOf } from '../../netboot/guests/trial-reads.js';
import { finishRollout, isIntact, versionsIn, withdrawRollout } from '../../netboot/updates/rollout.js';
import { changeUpdates, type Rollout, updatesOf } from '../../store/catalog/rollouts/updates.js';
import type { Store } from '../../store/store.js';
import { BLOCK_BYTES } from '../../vdisk/blocks.js';
import type { UserExports } from '../user-exports.js';

/** A machine has got going once it has read this share of what the trial boot read. */
const BOOTED_SHARE = 0.5;
const BOOT_MINUTES = 15;

interface Attempt {
  readonly layerId: string;
  readonly sinceMs: number;
  /** It asks who is there from its initrd, and reads no more until somebody answers. */
  readonly asks: boolean;
}

export class RolloutWatch {
  /** By disk. They are not saved, since a restart also forgets how far each has got. */
  private readonly attempts = new Map<string, Attempt>();

  constructor(
    private readonly store: Store,
    private readonly exports: UserExports,
  ) {}

  /** A machine has been given its kernel. One that starts over and over is timed from its first start. */
  expectBoot(user: string, layerId: string, asks: boolean): void {
    if (this.attempts.get(user)?.layerId !== layerId) this.attempts.set(user, { layerId, asks, sinceMs: Date.now() });
  }

  /** While `isUpdating`, nothing is promoted, since that would fail the update that is going to replace it. */
  async check(nowMs: number, isUpdating: () => boolean): Promise<void> {
    const { store } = this;
    const { catalog } = store;
    const rolloutOf = (image: string): Rollout | undefined => updatesOf(catalog, image).rollout;
    const all = await catalog.read(() => catalog.images().map(({ name }) => [name, rolloutOf(name)] as const));
    for (const [image, rollout] of all) {
      if (!rollout) continue;
      const { booted, starting, failed } = await this.machinesOf(rollout, nowMs);
      const isDue = nowMs >= Date.parse(rollout.promoteAt) && booted.length > 0 && starting.length === 0;
      const decide = (): (() => string[]) | undefined => {
        if (rolloutOf(image)?.versions[0].layerId !== rollout.versions[0].layerId) return undefined;
        if (!isIntact(store, rollout))
          return () => withdrawRollout(store, image, 'done', 'one of its versions was deleted, or its trial ended');
        const cause = `${someOf(failed)} began to boot it, and had not got going after ${BOOT_MINUTES} minutes`;
        if (failed.length > 0) return () => withdrawRollout(store, image, 'failed', cause);
        return isDue && !isUpdating() ? () => finishRollout(store, image, rollout) : undefined;
      };
      if (booted.length > rollout.booted.length)
        await catalog.write(() => {
          const now = rolloutOf(image);
          if (now?.promoteAt === rollout.promoteAt) changeUpdates(catalog, image, { rollout: { ...now, booted } });
        });
      const report = (await catalog.read(decide)) && (await catalog.write(() => decide()?.()));
      if (!report) continue;
      store.note('update', report.join(' '), { image });
      await store.sweep();
      await store.server.refresh();
    }
  }

  private async machinesOf(
    rollout: Rollout,
    nowMs: number,
  ): Promise<Record<'booted' | 'starting' | 'failed', string[]>> {
    const { store, attempts } = this;
    const found = { booted: [...rollout.booted], starting: [] as string[], failed: [] as string[] };
    const trials = await store.catalog.read(() =>
      versionsIn(store, rollout.versions).map((version) => [version.layerId, store.versions.triedBy(version)] as const),
    );
    for (const [layerId, users] of trials) {
      const trialBlocks = (await trialReadsOf(store, layerId)).reduce((sum, [from, to]) => sum + to - from, 0);
      for (const user of users.filter((name) => !rollout.booted.includes(name))) {
        const { device } = this.exports.servedDisk(user).slot;
        const isOpen = device?.disk.top.record.parentId === layerId;
        const attempt = attempts.get(user);
        if (isOpen && device.readBytes > BOOTED_SHARE * trialBlocks * BLOCK_BYTES) found.booted.push(user);
        else if (isOpen && attempt?.asks) attempts.delete(user);
        else if (attempt?.layerId === layerId)
          found[nowMs - attempt.sinceMs < BOOT_MINUTES * 60_000 ? 'starting' : 'failed'].push(user);
      }
    }
    return found;
  }
}
