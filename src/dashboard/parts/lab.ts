// What every page can reach: the room, and the means to do a chore.
import { type ComponentChildren, createContext } from 'preact';
import { useContext } from 'preact/hooks';
import type { Room } from '../../admin/console/room-routes.js';
import type { Slip } from '../../people/renew-passwords.js';
import type { Seen } from '../../store/seen.js';

/** A form's values by their names. A box that is not ticked is absent. */
export type Values = Readonly<Record<string, string | undefined>>;

/** A POST to the API. */
export interface Change {
  readonly path: string;
  readonly body: object;
  /** What is said when it has succeeded. */
  readonly done: string;
  /** As a chore's, for things that its fields name. They must stay as they are when its plan is shown. */
  readonly about?: readonly string[];
  /** The users whose machines it would have to cut off, if they are on. Their disks must stay as they are too. */
  readonly needsOff?: readonly string[];
  /** Runs when it has succeeded, unless another page has been opened meanwhile. */
  after?(): void;
  /** For a route that is never a job. */
  onAnswer?(answer: object): unknown;
}

/** A change, and the dialog that leads to it. */
export interface Chore {
  readonly title: string;
  /** The words on its button. */
  readonly verb: string;
  /** It may lose data. */
  readonly isRisky?: boolean;
  /** Its route is first asked for a dry run, whose report is shown for approval. */
  readonly hasDryRun?: boolean;
  /** The paths of things, as `seen.ts` has them, that must stay as they are when the dialog opens. */
  readonly about?: readonly string[];
  /** The same for things that it shows as the page had them, with their marks. */
  readonly shown?: Seen;
  readonly explanation?: ComponentChildren;
  readonly fields?: ComponentChildren;
  /** Throws if the values will not do. */
  change(values: Values): Change | Promise<Change>;
  /** Runs once the server has made the change, or has begun it as a job. */
  onAccepted?(): void;
}

export const pathsOf = (kind: string, names: readonly string[]): string[] => names.map((name) => `${kind}/${name}`);

export interface Lab {
  readonly room: Room;
  begin(chore: Chore): void;
  /** Makes a change that needs no dialog, and says how it went. */
  act(title: string, change: Change): void;
  complain(title: string, cause: string): void;
  showSlips(slips: readonly Slip[]): void;
}

/** A teacher's pages have no room. */
export const LabContext = createContext<Partial<Lab> | undefined>(undefined);
export const useLab = (): Lab => useContext(LabContext) as Lab;
