import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { GlassdiskError, messageOf } from '../../errors.js';
import { draftsIn } from '../../vdisk/drafts.js';
import { holding } from '../../vdisk/holds.js';
import type { Store } from '../../vdisk/store.js';
import type { EdgeBook } from './edge-book.js';
import { beginMove, endMove, movesIn, packUser, unpackUser } from './parcel.js';
import type { MoveRecord } from './protocol.js';

/** A move in which nothing happens for this long is called off. It includes the receiver's last sync. */
const STALL_MS = 300_000;
const [POLL_MS, SETTLE_MS] = [25, 10_000];

/** Closes a user's disk on this server, or throws if a machine is on it. */
export type Vacate = (user: string) => Promise<void>;

interface Edges {
  callBack(): void;
  isConnected(edge: string): boolean;
  stillMoves(edge: string, user: string): boolean;
}

interface Progress {
  activeMs: number;
  started: boolean;
  failure?: string;
}

/**
 * Moves users between an origin and its edges. Both sides keep the disk closed from the start. One transaction at the
 * origin decides where it lives, after the copy is durable, and the edge then asks what was decided. So whatever dies
 * when, exactly one copy opens again, and it has every flushed write.
 */
export class Mover {
  private readonly progress = new Map<string, Progress>();

  constructor(
    private readonly store: Store,
    private readonly book: EdgeBook,
    private readonly vacate: Vacate,
    private readonly edges: Edges,
  ) {}

  /** `to` is an edge, or `origin`. From one edge to another, a user goes by way of the origin. */
  async move(user: string, to: string): Promise<void> {
    const { catalog } = this.store;
    catalog.checkIsOrigin();
    const from = catalog.homeOf(user) ?? (catalog.user(user) && 'origin');
    if (from === to) throw new GlassdiskError(`The user ${user} lives on ${to} already.`);
    if (draftsIn(catalog).some((draft) => draft.user === user))
      throw new GlassdiskError('A draft stays on the origin.');
    if (movesIn(catalog).some((move) => move.user === user))
      throw new GlassdiskError(`The user ${user} is being moved already.`);
    for (const edge of [from, to].filter((home) => home !== 'origin'))
      if (!this.edges.isConnected(this.book.get(edge).name))
        throw new GlassdiskError(`The edge ${edge} is not connected.`);
    const record = (edge: string, direction: MoveRecord['direction']): MoveRecord => ({
      id: randomBytes(8).toString('hex'),
      user,
      edge,
      direction,
    });
    if (from !== 'origin') {
      const move = record(from, 'in');
      beginMove(catalog, move);
      await this.follow(move, from);
    }
    if (to !== 'origin') {
      const move = record(to, 'out');
      await holding(this.store, user, 'moved', () => this.vacate(user).then(() => beginMove(catalog, move)));
      await this.follow(move, 'the origin');
    }
  }

  send(edge: string, id: string): AsyncIterable<Buffer> {
    const move = this.find(edge, id, 'out');
    return this.watched(id, packUser(this.store, move.user));
  }

  /** The edge has the user, durably. */
  confirm(edge: string, id: string): void {
    const move = this.find(edge, id, 'out');
    this.store.catalog.atomically(() => endMove(this.store.catalog, move, false) && this.book.settle(edge, move.user));
  }

  async receive(edge: string, id: string, bytes: AsyncIterable<Buffer>): Promise<void> {
    const { catalog } = this.store;
    const move = this.find(edge, id, 'in');
    try {
      await unpackUser(this.store, move, this.watched(id, bytes));
      catalog.atomically(
        () => endMove(catalog, move, true) && catalog.sql('DELETE FROM homes WHERE user_name = ?').run(move.user),
      );
    } catch (error) {
      this.cancel(move, messageOf(error));
      throw error;
    }
  }

  fail(edge: string, id: string, cause: string): void {
    for (const move of movesIn(this.store.catalog)) if (move.id === id && move.edge === edge) this.cancel(move, cause);
  }

  /** Also at the start, for those that a crash left. */
  cancelAll(cause: string): void {
    if (!this.store.catalog.isEdge()) for (const move of movesIn(this.store.catalog)) this.cancel(move, cause);
  }

  private cancel(move: MoveRecord, cause: string): void {
    const progress = this.progress.get(move.id);
    if (endMove(this.store.catalog, move, move.direction === 'out') && progress) progress.failure = cause;
  }

  private find(edge: string, id: string, direction: MoveRecord['direction']): MoveRecord {
    const move = movesIn(this.store.catalog).find(
      (each) => each.id === id && each.edge === edge && each.direction === direction,
    );
    if (!move) throw new GlassdiskError('The move was called off.');
    return move;
  }

  private async *watched(id: string, bytes: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    for await (const part of bytes) {
      Object.assign(this.progress.get(id) ?? {}, { activeMs: performance.now(), started: true });
      yield part;
    }
  }

  private async follow(move: MoveRecord, home: string): Promise<void> {
    const { store, edges } = this;
    const progress: Progress = { activeMs: performance.now(), started: false };
    this.progress.set(move.id, progress);
    edges.callBack();
    while (!progress.failure && movesIn(store.catalog).some(({ id }) => id === move.id)) {
      if (
        performance.now() - progress.activeMs >
        (progress.started && edges.isConnected(move.edge) ? STALL_MS : SETTLE_MS)
      )
        this.cancel(move, `The edge ${move.edge} stopped answering.`);
      await sleep(POLL_MS);
    }
    this.progress.delete(move.id);
    edges.callBack();
    // Until the edge has heard the outcome, the disk is still closed there.
    for (
      let ms = 0;
      ms < SETTLE_MS && edges.isConnected(move.edge) && (ms < 4 * POLL_MS || edges.stillMoves(move.edge, move.user));
      ms += POLL_MS
    )
      await sleep(POLL_MS);
    if (progress.failure)
      throw new GlassdiskError(`${progress.failure.replace(/\.?$/, '.')} The user ${move.user} is on ${home}.`);
    await store.sweep();
  }
}
