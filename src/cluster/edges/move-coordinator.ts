import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { GlassdiskError, messageOf } from '../../base/errors.js';
import type { EdgeRegistry } from '../../store/catalog/cluster/edge-registry.js';
import type { MoveRecord } from '../../store/catalog/cluster/moves.js';
import { beginMove, endMove, lastOutcomeOf, movesIn, saveOutcome } from '../../store/catalog/cluster/moves.js';
import { isDraft } from '../../store/catalog/drafts.js';
import { withDiskOffline } from '../../store/holds.js';
import type { Store } from '../../store/store.js';
import { packUser, unpackUser } from './user-transfer.js';

/** A transfer that makes no progress for this long is cancelled. It must allow for the receiver's final sync. */
const STALL_MS = 300_000;
/** How often a move's outcome is looked for. */
const POLL_MS = 25;
/** The wait for an edge that has not begun the transfer or has disconnected, and for it to learn the outcome. */
const SETTLE_MS = 10_000;

interface Edges {
  notifyEdges(): void;
  isConnected(edge: string): boolean;
  isStillMoving(edge: string, user: string): boolean;
}

interface Progress {
  activeMs: number;
  started: boolean;
  /** Why the move was cancelled, if it was. */
  cause?: string;
  abandoned?: boolean;
}

/**
 * Moves users between an origin and its edges. Both sides keep the disk closed from the start. Once the copy is
 * durable, one transaction at the origin decides where the user lives, and the edge then asks for that decision. So
 * after a crash of either side at any point, exactly one copy opens again, and it has every flushed write.
 */
export class MoveCoordinator {
  private readonly progress = new Map<string, Progress>();

  constructor(
    private readonly store: Store,
    private readonly registry: EdgeRegistry,
    private readonly edges: Edges,
  ) {}

  /** `to` is an edge, or `origin`. From one edge to another, a user goes by way of the origin. */
  async move(user: string, to: string): Promise<void> {
    const { catalog } = this.store;
    const from = await catalog.read(() => this.homeBeforeMove(user, to));
    const begin = (edge: string, direction: MoveRecord['direction']): Promise<MoveRecord> => {
      const move = { id: randomBytes(8).toString('hex'), user, edge, direction };
      return catalog.write(() => {
        if (this.homeBeforeMove(user, to) !== (direction === 'in' ? edge : 'origin'))
          throw new GlassdiskError(`The disk ${user} has just been moved by another command.`);
        beginMove(catalog, move);
        return move;
      });
    };
    if (from !== 'origin') await this.awaitOutcome(await begin(from, 'in'), from);
    if (to !== 'origin') {
      const move = await withDiskOffline(this.store, user, { purpose: 'moved' }, () => begin(to, 'out'));
      await this.awaitOutcome(move, 'the origin');
    }
  }

  async send(edge: string, id: string): Promise<AsyncIterable<Buffer>> {
    const move = await this.store.catalog.read(() => this.find(edge, id, 'out'));
    return this.trackProgress(id, packUser(this.store, move.user));
  }

  /** The edge says that its copy of the user is durable, which completes a move to it. */
  confirm(edge: string, id: string): Promise<void> {
    return this.store.catalog.write(() => {
      const move = this.find(edge, id, 'out');
      this.decide(move, true);
      this.registry.setHome(edge, move.user);
    });
  }

  async receive(edge: string, id: string, bytes: AsyncIterable<Buffer>): Promise<void> {
    const { catalog } = this.store;
    const move = await catalog.read(() => this.find(edge, id, 'in'));
    try {
      await unpackUser(this.store, move, this.trackProgress(id, bytes));
      await catalog.write(() => this.decide(move, true) && this.registry.dropHome(move.user));
    } catch (error) {
      await this.cancel((each) => each.id === id, messageOf(error));
      throw error;
    }
  }

  fail(edge: string, id: string, cause: string): Promise<void> {
    return this.cancel((move) => move.id === id && move.edge === edge, cause);
  }

  /** Cancels all moves, including at start-up those that a crash left. If that fails, their disks stay closed. */
  cancelAll(cause: string): Promise<void> {
    const { catalog, log } = this.store;
    return this.cancel(() => !catalog.isEdge(), cause).catch((error) => {
      log(`Cannot call off the moves that are under way: ${messageOf(error)}`);
      for (const progress of this.progress.values()) progress.abandoned = true;
    });
  }

  private homeBeforeMove(user: string, to: string): string {
    const { catalog } = this.store;
    catalog.checkIsOrigin();
    const from = catalog.homeOf(user) ?? (catalog.user(user) && 'origin');
    if (from === to) throw new GlassdiskError(`The disk ${user} lives on ${to} already.`);
    if (isDraft(catalog, user)) throw new GlassdiskError('A draft stays on the origin.');
    if (catalog.isMoving(user)) throw new GlassdiskError(`The disk ${user} is being moved already.`);
    for (const edge of [from, to].filter((home) => home !== 'origin'))
      if (!this.edges.isConnected(this.registry.get(edge).name))
        throw new GlassdiskError(`The edge ${edge} is not connected.`);
    return from;
  }

  /**
   * Ends a move and records its outcome. Call it in a transaction. The record is kept even if the edge is removed,
   * since the edge may be added again and ask.
   */
  private decide(move: MoveRecord, arrived: boolean): boolean {
    const { catalog } = this.store;
    if (!endMove(catalog, move, arrived === (move.direction === 'in') ? 'keep' : 'delete')) return false;
    saveOutcome(catalog, move, arrived);
    return true;
  }

  private async cancel(isMeant: (move: MoveRecord) => boolean, cause: string): Promise<void> {
    const { catalog } = this.store;
    if ((await catalog.read(() => movesIn(catalog).filter(isMeant))).length === 0) return;
    await catalog.write(() => {
      for (const move of movesIn(catalog).filter(isMeant)) {
        this.decide(move, false);
        const progress = this.progress.get(move.id);
        if (progress) progress.cause = cause;
      }
    });
  }

  private find(edge: string, id: string, direction: MoveRecord['direction']): MoveRecord {
    const move = movesIn(this.store.catalog).find(
      (each) => each.id === id && each.edge === edge && each.direction === direction,
    );
    if (!move) throw new GlassdiskError('The move was called off.');
    return move;
  }

  private async *trackProgress(id: string, bytes: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    for await (const part of bytes) {
      Object.assign(this.progress.get(id) ?? {}, { activeMs: performance.now(), started: true });
      yield part;
    }
  }

  private async awaitOutcome(move: MoveRecord, home: string): Promise<void> {
    const { store, edges } = this;
    const progress: Progress = { activeMs: performance.now(), started: false };
    this.progress.set(move.id, progress);
    edges.notifyEdges();
    const outcome = (): boolean | undefined => {
      const last = lastOutcomeOf(store.catalog, move.user, move.edge);
      return last?.id === move.id ? last.arrived : undefined;
    };
    let arrived: boolean | undefined;
    try {
      for (; arrived === undefined; arrived = await store.catalog.read(outcome)) {
        if (progress.abandoned) throw new GlassdiskError('The origin is stopping. Its next start ends the move.');
        const limitMs = progress.started && edges.isConnected(move.edge) ? STALL_MS : SETTLE_MS;
        if (performance.now() - progress.activeMs > limitMs)
          await this.fail(move.edge, move.id, `The edge ${move.edge} stopped answering.`).catch(() => {});
        await sleep(POLL_MS);
      }
    } finally {
      this.progress.delete(move.id);
    }
    edges.notifyEdges();
    // Until the edge has heard the outcome, the disk is still closed there.
    for (
      let ms = 0;
      ms < SETTLE_MS && edges.isConnected(move.edge) && (ms < 4 * POLL_MS || edges.isStillMoving(move.edge, move.user));
      ms += POLL_MS
    )
      await sleep(POLL_MS);
    const { cause = 'The move was called off' } = progress;
    if (!arrived) throw new GlassdiskError(`${cause.replace(/\.?$/, '.')} The disk ${move.user} is on ${home}.`);
    await store.sweep();
  }
}
