// What every page can reach: the room, and the means to do a chore.
import { type ComponentChildren, createContext } from 'preact';
import { useContext } from 'preact/hooks';
import type { Room } from '../../admin/console/room-routes.js';

/** A form's values by their names. A box that is not ticked is absent. */
export type Values = Readonly<Record<string, string | undefined>>;

/** A POST to the API. */
export interface Change {
  readonly path: string;
  readonly body: object;
  /** What is said when it has succeeded. */
  readonly done: string;
  /** The users whose machines it would have to cut off, if they are on. */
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
  readonly explanation?: ComponentChildren;
  readonly fields?: ComponentChildren;
  /** Throws if the values will not do. */
  change(values: Values): Change | Promise<Change>;
}

export interface Lab {
  readonly room: Room;
  begin(chore: Chore): void;
  /** Makes a change that needs no dialog, and says how it went. */
  act(title: string, change: Change): void;
}

export const LabContext = createContext<Lab | undefined>(undefined);
export const useLab = (): Lab => useContext(LabContext) as Lab;
