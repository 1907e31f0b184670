import type { BlockDevice } from '../../transport/block-device.js';
import type { TaskSet } from './task-set.js';

/** The most data that came with commands which still wait for room, in all sessions together. */
const MAX_PARKED_BYTES = 16 * 2 ** 20;

interface Member {
  readonly device: BlockDevice;
  readonly tasks: TaskSet;
  close(): void;
}

/** The sessions that have a disk open, by their nexus, and what they share. */
export class Sessions {
  parkedBytes = 0;
  private readonly open = new Map<string, Member>();
  private lastId = 0;

  get mayPark(): boolean {
    return this.parkedBytes < MAX_PARKED_BYTES;
  }

  /** The target's number for a session, which must not be 0. Nothing is looked up by it. */
  nextId(): number {
    this.lastId = (this.lastId % 0xffff) + 1;
    return this.lastId;
  }

  /** An initiator that logs in again has given up its old session, even if the server has not seen that end. */
  closeReplaced(nexus: string): void {
    this.open.get(nexus)?.close();
  }

  /** Returns the function to call when the session has ended. */
  add(nexus: string, member: Member): () => void {
    this.open.set(nexus, member);
    return () => this.open.get(nexus) === member && this.open.delete(nexus);
  }

  taskSetsOn(device: BlockDevice): TaskSet[] {
    return [...this.open.values()].filter((member) => member.device === device).map(({ tasks }) => tasks);
  }
}
