// Tells whether a person is still at their machine, and if not, how they left.
//
// A machine says nothing when it logs out or shuts down, and does not even close its connections. But it unmounts the
// home first, which the file system notes in its superblock, and a pulled plug does not.
import { performance } from 'node:perf_hooks';
import { Superblock } from '../../formats/volumes/ext/superblock.js';
import type { Departure } from '../../people/sign-ins/day-files.js';
import type { Store } from '../../store/store.js';
import { BLOCK_BYTES } from '../../vdisk/blocks.js';
import { LayerStack } from '../../vdisk/layer-stack.js';
import type { UserExports } from '../user-exports.js';

/** A machine whose connection was closed makes another within seconds. */
const RECONNECT_MS = 15_000;
/** As long as a grant waits for its boot. It also covers the machines that come back to a server that has restarted. */
const ARRIVAL_MS = 15 * 60_000;

export class Presence {
  /** By person: whether this server has seen their session running, and when it last did, or began to look. */
  private readonly sightings = new Map<string, { wasSeen: boolean; atMs: number }>();

  constructor(
    private readonly store: Store,
    private readonly exports: UserExports,
  ) {}

  /** The address of the machine on the disk, if that answers. */
  addressOn(disk: string | null): string | undefined {
    const summary = disk === null ? undefined : this.exports.servedDisk(disk).connections.summary;
    return summary?.silent ? undefined : summary?.address;
  }

  /** Looks at the home once more, and says whether its machine has been away for too long. */
  hasGone(person: string, home: string | null): boolean {
    const atMs = performance.now();
    const isOn = this.addressOn(home) !== undefined;
    const last = (isOn ? undefined : this.sightings.get(person)) ?? { wasSeen: isOn, atMs };
    this.sightings.set(person, last);
    return atMs - last.atMs >= (last.wasSeen ? RECONNECT_MS : ARRIVAL_MS);
  }

  /** `cause` is what has ended the session, unless the person turns out to have left before. */
  async departureOf(person: string, home: string | null, cause: Departure): Promise<Departure> {
    const wasSeen = this.sightings.get(person)?.wasSeen;
    if (cause === 'takeover' || cause === 'suspension' || cause === 'exam') return cause;
    if (home === null || !(wasSeen || this.exports.servedDisk(home).address)) return 'unseen';
    if (!(await this.isMounted(home).catch(() => true))) return 'logout';
    return this.addressOn(home) ? cause : 'lost';
  }

  forget(person: string): void {
    this.sightings.delete(person);
  }

  private async isMounted(home: string): Promise<boolean> {
    const { store } = this;
    const first = Buffer.alloc(BLOCK_BYTES);
    const open = this.exports.servedDisk(home).slot.device?.stack;
    if (open) await open.read(0, first);
    else {
      const { layerId } = await store.catalog.read(() => store.catalog.user(home));
      await store.withStack(layerId, (layers) => new LayerStack(layers).read(0, first));
    }
    const superblock = await Superblock.read({ read: async (at, bytes) => first.subarray(at, at + bytes) });
    return superblock.has('needs_recovery');
  }
}
