// What is said of a thing in a system that stands in the way of its use over the network.
import type { BootFiles } from '../boot-files.js';
import type { Installation } from '../system/installation.js';
import type { Survey } from '../system/survey.js';

/** The functions of assets/prepare.sh, in the order in which they run. Installing a package can undo the last ones. */
export const STEPS = [
  'stop_unlocking',
  'stop_swapping',
  'remake_initrd',
  'stop_network_managers',
  'stop_sleeping',
  'stop_updating',
  'forget_host_keys',
  'forget_machine_id',
] as const;

/** What `image prepare` does about an obstacle. */
export interface Remedy {
  /** A sentence for its report. */
  readonly done: string;
  /** By Debian's names. */
  readonly packages?: readonly string[];
  readonly steps?: readonly (typeof STEPS)[number][];
  /** Lines of fstab by their index, and how each is rewritten. */
  readonly fstab?: ReadonlyMap<number, (line: string) => string>;
}

export interface Obstacle {
  /** What it puts at risk. A room whose machines are all alike, or all do the same chore, still works. */
  readonly stops: 'boot' | 'reconnect' | 'sign-in' | 'room';
  /** A sentence. */
  readonly cause: string;
  /** A sentence that says what to do by hand. */
  readonly cure: string;
  readonly remedy?: Remedy;
}

export interface Suspect {
  readonly files: BootFiles;
  readonly survey: Survey;
  readonly system: Installation;
}

/** Throws an UnreadableError if it cannot tell. */
export type Check = (suspect: Suspect) => Promise<readonly Obstacle[]>;
