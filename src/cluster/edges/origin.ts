import { randomBytes } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import { GlassdiskError } from '../../errors.js';
import { entryOf } from '../../maps.js';
import type { Layer } from '../../vdisk/layer.js';
import { markGarbage } from '../../vdisk/removal.js';
import { SharedLayers } from '../../vdisk/shared-layers.js';
import type { Store } from '../../vdisk/store.js';
import { identityOf } from '../identity.js';
import { makeRoomForChunks, Seal, sealedChunk } from '../tiers/chunks.js';
import { EdgeBook, type EdgeRecord } from './edge-book.js';
import { Mover, type Vacate } from './mover.js';
import { digestOf, frame, HOLD_MS, type Publication, type Report } from './protocol.js';
import { publicationFor } from './publication.js';

/** How often it looks whether a command has changed the catalog without saying so. */
const WATCH_MS = 500;

export interface EdgeStatus {
  readonly name: string;
  readonly users: readonly string[];
  /** These three count from the origin's start. */
  readonly connected: boolean;
  readonly address: string | null;
  readonly sentBytes: number;
}

interface Contact {
  address: string | null;
  heardMs: number;
  waiting: number;
  sentBytes: number;
  /** What it was last told: a digest of the publication, and its stamp. */
  told?: { digest: string; stamp: string };
  moving: readonly string[];
}

/** A server's part as an origin. With no edges it does nothing. */
export class Origin {
  readonly book: EdgeBook;
  readonly mover: Mover;
  private readonly layers: SharedLayers;
  private readonly contacts = new Map<string, Contact>();
  private readonly changes = new EventEmitter().setMaxListeners(0);
  private watch: NodeJS.Timeout | undefined;
  private seal: Seal | undefined;

  constructor(
    private readonly store: Store,
    vacate: Vacate,
    private readonly onGarbage: () => Promise<void>,
  ) {
    this.book = new EdgeBook(store.catalog);
    this.layers = new SharedLayers(store, (record) => store.openShared(record));
    this.mover = new Mover(store, this.book, vacate, {
      callBack: () => this.callBack(),
      isConnected: (edge) => this.isConnected(edge),
      stillMoves: (edge, user) => this.contactOf(edge).moving.includes(user),
    });
  }

  get sentBytes(): number {
    return [...this.contacts.values()].reduce((sum, { sentBytes }) => sum + sentBytes, 0);
  }

  status(): EdgeStatus[] {
    return this.book.all().map(({ name }) => {
      const { address, sentBytes } = this.contactOf(name);
      return { name, users: this.book.usersOf(name), connected: this.isConnected(name), address, sentBytes };
    });
  }

  /** Answers every report that is being held, if its answer has changed. An edge so needs no port of its own. */
  callBack(): void {
    this.changes.emit('change');
  }

  /** Takes an edge's report, and answers as soon as there is something new for it. Null if there is not. */
  async exchange(edge: EdgeRecord, report: Report, address: string, hungUp: AbortSignal): Promise<Publication | null> {
    const { store, book } = this;
    const { catalog } = store;
    const contact = this.contactOf(edge.name);
    const isCurrent = report.stamp === contact.told?.stamp;
    const [clashes, freed] = catalog.atomically(() => {
      book.bind(edge, report.store);
      return [book.takeReport(edge.name, report, isCurrent), markGarbage(catalog)] as const;
    });
    Object.assign(contact, { address, moving: report.moving });
    if (freed) await store.sweep().then(this.onGarbage);
    const timeUp = new AbortController();
    const timer = setTimeout(() => timeUp.abort(), HOLD_MS);
    const signal = AbortSignal.any([hungUp, timeUp.signal]);
    this.watchCatalog();
    contact.waiting++;
    try {
      while (!signal.aborted && this.watch) {
        const news = catalog.atomically(() => this.newsFor(book.get(edge.name), report, clashes));
        if (news) return news;
        await once(this.changes, 'change', { signal }).catch(() => {});
      }
      return null;
    } finally {
      clearTimeout(timer);
      contact.waiting--;
      contact.heardMs = performance.now();
    }
  }

  async chunks(edge: string, layerId: string, indices: readonly number[]): Promise<Buffer> {
    const layer = await this.sharedLayer(layerId);
    if (!this.seal) makeRoomForChunks();
    this.seal ??= new Seal(identityOf(this.store.catalog).secret);
    const body = frame(await Promise.all(indices.map((index) => sealedChunk(this.seal as Seal, layer, index))));
    this.contactOf(edge).sentBytes += body.length;
    return body;
  }

  /** Where a shared layer's map is. */
  async mapPath(layerId: string): Promise<string> {
    return this.store.filesOf((await this.sharedLayer(layerId)).record).pathOf('map');
  }

  async refresh(): Promise<void> {
    this.callBack();
    await this.layers.closeDeleted();
  }

  async close(): Promise<void> {
    clearInterval(this.watch);
    this.watch = undefined;
    this.mover.cancelAll('The origin is stopping.');
    this.callBack();
    await this.layers.close();
  }

  /** In the transaction that reads the catalog, so that no layer can go between being listed and being kept. */
  private newsFor(edge: EdgeRecord, report: Report, clashes: readonly string[]): Publication | undefined {
    const contact = this.contactOf(edge.name);
    const publication = publicationFor(this.store, edge, report, clashes);
    const digest = digestOf(JSON.stringify(publication));
    if (digest === contact.told?.digest && report.stamp === contact.told.stamp) return undefined;
    this.book.keep(
      edge.name,
      publication.layers.map(({ id }) => id),
    );
    contact.told = { digest, stamp: randomBytes(8).toString('hex') };
    return { ...publication, stamp: contact.told.stamp };
  }

  private async sharedLayer(id: string): Promise<Layer> {
    const { catalog } = this.store;
    const open = this.layers.find(id);
    // A linked image may have been relinked.
    if (open && !open.record.link) return open;
    if (!catalog.hasLayer(id) || catalog.layer(id).kind === 'user')
      throw new GlassdiskError('The origin has no such shared layer.');
    return this.layers.get(catalog.layer(id));
  }

  private watchCatalog(): void {
    let seen = this.store.catalog.revision();
    this.watch ??= setInterval(() => {
      const now = this.store.catalog.revision();
      if (now.others !== seen.others) this.callBack();
      seen = now;
    }, WATCH_MS).unref();
  }

  private isConnected(edge: string): boolean {
    const { waiting, heardMs } = this.contactOf(edge);
    return waiting > 0 || performance.now() - heardMs < 4 * WATCH_MS;
  }

  private contactOf(edge: string): Contact {
    return entryOf(this.contacts, edge, () => ({
      address: null,
      heardMs: Number.NEGATIVE_INFINITY,
      waiting: 0,
      sentBytes: 0,
      moving: [],
    }));
  }
}
