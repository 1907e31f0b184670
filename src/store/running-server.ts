// What an operation needs from the store's server, which may be in this process, in another, or not running.

import { GlassdiskError, messageOf } from '../base/errors.js';
import { callServer, runningServer, ServerAway } from './server-client.js';
import { isStoreLocked } from './store-lock.js';

export interface VacateOptions {
  /** Cuts off a machine that is on the disk. */
  readonly force?: boolean;
  /** The disk's contents are about to be dropped, so they need not be sound. */
  readonly discards?: boolean;
}

export interface CaptureRequest {
  /** Names the pin, which lasts while the caller holds its lock: see `withPins`. */
  readonly id: string;
  readonly layerId: string;
}

/** Give one of the two. A person's order goes to wherever they are signed in. */
export interface Recipients {
  readonly machines?: readonly string[];
  readonly people?: readonly string[];
}

/** A machine runs assets/session/order-VERB as root, with the arguments. */
export interface Order {
  readonly verb: string;
  readonly args?: readonly string[];
  /** How long to wait for it to finish. By default, not at all. */
  readonly waitMs?: number;
}

/** The person at the machine can forge this. */
export interface OrderResult {
  /** An order that is only `sent` had not finished in time, and may never have arrived. */
  readonly outcome: 'done' | 'failed' | 'sent' | 'unreachable';
  /** The end of what it printed. */
  readonly output: string;
}

const SYNC_MS = 10_000;

/** What a person has saved can stay in their machine's memory for half a minute. Undefined if the server is out of reach. */
export function syncMachinesOf(
  server: RunningServer,
  people: readonly string[],
): Promise<Record<string, OrderResult> | undefined> {
  return server.order({ people }, { verb: 'sync', waitMs: SYNC_MS }).catch(() => undefined);
}

export interface RunningServer {
  /** Sends an order to running machines. Returns what came of it, by the name of the machine or the person. */
  order(to: Recipients, order: Order): Promise<Record<string, OrderResult>>;
  /** Seals and pins a user's layer. Returns false, and does neither, if no machine is on it: it is then closed. */
  capture(user: string, request: CaptureRequest): Promise<boolean>;
  /** Seals and pins the disks, running or not. Returns why it could not, by name, or nothing if no server runs. */
  seal(users: readonly string[], id: string): Promise<Record<string, string> | undefined>;
  /** Drops the pins. Returns false if there were none. */
  release(id: string): Promise<boolean>;
  /** Saves and closes a user's disk. Throws if a machine is on it. */
  vacate(user: string, options: VacateOptions): Promise<void>;
  /** The users whose disks have a machine on them that answers. */
  connectedUsers(): Promise<ReadonlySet<string>>;
  /** Returns how many connections it closed. */
  disconnect(user: string): Promise<number>;
  /** Applies a user's new quota. */
  refreshUser(user: string): Promise<void>;
  /**
   * Makes the server notice new and deleted versions, and tell its edges. A deleted layer's space is freed once the
   * server closes it. Running disks begin to use new checksums, and let go of merged layers.
   */
  refresh(): Promise<void>;
}

/** Reaches a server in another process through its API. Where none is running, there is nothing to do. */
export function serverOverHttp(folder: string): RunningServer {
  const post = async <Answer>(path: string, body?: object): Promise<Answer | undefined> => {
    const server = runningServer(folder);
    return server && callServer<Answer>(server, 'POST', path, body);
  };
  const announce = async (path: string): Promise<void> => {
    await post(path).catch((error) => {
      throw new GlassdiskError(`The change is saved, but the server has not taken it up. ${messageOf(error)}`);
    });
  };
  /** As `post`, but only a store without any server counts as having none. */
  const insist = async <Answer>(path: string, body: object): Promise<Answer | undefined> => {
    if (!isStoreLocked(folder)) return undefined;
    const answer = await post<Answer>(path, body);
    if (!answer) throw new ServerAway(`A server is starting or stopping on ${folder}. Try again in a moment.`);
    return answer;
  };
  return {
    order: async ({ machines = [], people = [] }, order) =>
      (await post<Record<string, OrderResult>>('/api/orders', { machines, people, ...order })) ??
      Object.fromEntries([...machines, ...people].map((name) => [name, { outcome: 'unreachable', output: '' }])),
    capture: async (user, request) =>
      (await insist<{ captured: boolean }>(`/api/users/${user}/capture`, request))?.captured ?? false,
    seal: async (users, id) =>
      (await insist<{ failures: Record<string, string> }>('/api/seal', { users, id }))?.failures,
    release: async (id) => (await post<{ held: boolean }>(`/api/captures/${id}/release`))?.held ?? false,
    async vacate(user, { force = false, discards = false }) {
      // A server that starts after this sees the caller's hold.
      await insist(`/api/users/${user}/vacate`, { force, discards });
    },
    async connectedUsers() {
      const server = runningServer(folder);
      const connections =
        server && (await callServer<{ user: string; silent?: boolean }[]>(server, 'GET', '/api/connections'));
      return new Set(connections?.flatMap(({ user, silent }) => (silent ? [] : user)));
    },
    disconnect: async (user) =>
      (await post<{ connections: number }>(`/api/users/${user}/disconnect`))?.connections ?? 0,
    refreshUser: (user) => announce(`/api/users/${user}/refresh`),
    refresh: () => announce('/api/refresh'),
  };
}
