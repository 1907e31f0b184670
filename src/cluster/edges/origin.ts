import { randomBytes } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import { GlassdiskError } from '../../base/errors.js';
import { entryOf } from '../../base/maps.js';
import { sha256Of } from '../../base/sha256.js';
import { type EdgeRecord, EdgeRegistry } from '../../store/catalog/cluster/edge-registry.js';
import { markGarbage } from '../../store/garbage.js';
import { SharedLayers } from '../../store/shared-layers.js';
import type { Store } from '../../store/store.js';
import type { Layer } from '../../vdisk/layer.js';
import { identityOf } from '../identity.js';
import { Seal, sealedChunk, tuneHeapForChunks } from '../tiers/chunks.js';
import { watchCatalog } from './catalog-watch.js';
import { MoveCoordinator } from './move-coordinator.js';
import { frame, HOLD_MS, type Publication, type Report } from './protocol.js';
import { publicationFor } from './publication.js';
import { SiteLog } from './site-log.js';

/** How often the catalog is checked for changes that a command has not announced. */
const WATCH_MS = 500;

export interface EdgeStatus {
  readonly name: string;
  readonly users: readonly string[];
  /** This and the next two fields cover only the time since the origin started. */
  readonly connected: boolean;
  readonly address: string | null;
  readonly sentBytes: number;
}

interface EdgeState {
  address: string | null;
  lastSeenMs: number;
  waiting: number;
  sentBytes: number;
  /** The digest and the stamp of the last publication that was sent to it. */
  lastSent?: { digest: string; stamp: string };
  moving: readonly string[];
}

/** Serves a server's edges: answers their reports, and sends them chunks. Without edges it does nothing. */
export class Origin {
  readonly registry: EdgeRegistry;
  readonly moves: MoveCoordinator;
  readonly siteLog = new SiteLog();
  private readonly layers: SharedLayers;
  private readonly edgeStates = new Map<string, EdgeState>();
  private readonly changes = new EventEmitter().setMaxListeners(0);
  private stopWatching: (() => void) | undefined;
  private closed = false;
  private seal: Seal | undefined;

  constructor(private readonly store: Store) {
    this.registry = new EdgeRegistry(store.catalog);
    this.layers = new SharedLayers(store, (record) => store.openShared(record));
    this.moves = new MoveCoordinator(store, this.registry, {
      notifyEdges: () => this.notifyEdges(),
      isConnected: (edge) => this.isConnected(edge),
      isStillMoving: (edge, user) => this.stateOf(edge).moving.includes(user),
    });
  }

  get sentBytes(): number {
    return [...this.edgeStates.values()].reduce((sum, { sentBytes }) => sum + sentBytes, 0);
  }

  status(): EdgeStatus[] {
    return this.registry.all().map(({ name }) => {
      const { address, sentBytes } = this.stateOf(name);
      return { name, users: this.registry.usersOf(name), connected: this.isConnected(name), address, sentBytes };
    });
  }

  /** Wakes every waiting exchange, which answers if its publication has changed. So an edge needs no open port. */
  notifyEdges(): void {
    this.changes.emit('change');
  }

  /** Applies an edge's report, and answers as soon as there is something new for it, or with null after `HOLD_MS`. */
  async exchange(edge: string, report: Report, address: string, hungUp: AbortSignal): Promise<Publication | null> {
    const { store, registry } = this;
    const { catalog } = store;
    const state = this.stateOf(edge);
    const isCurrent = report.stamp === state.lastSent?.stamp;
    const [clashes, freed] = await catalog.write(() => {
      registry.bind(registry.get(edge), report.store);
      return [registry.applyReport(edge, report, isCurrent), markGarbage(catalog)] as const;
    });
    Object.assign(state, { address, moving: report.moving });
    if (freed) await store.sweep().then(() => store.server.refresh());
    const timeUp = new AbortController();
    const timer = setTimeout(() => timeUp.abort(), HOLD_MS);
    const signal = AbortSignal.any([hungUp, timeUp.signal]);
    if (!this.closed) this.stopWatching ??= watchCatalog(catalog, WATCH_MS, () => this.notifyEdges());
    state.waiting++;
    try {
      while (!signal.aborted && !this.closed) {
        // Listening first, so that a change during the transaction is not missed.
        const changed = once(this.changes, 'change', { signal }).catch(() => {});
        const update = await catalog.write(() => this.changedPublicationFor(registry.get(edge), report, clashes));
        if (update) {
          state.lastSent = { digest: update.digest, stamp: randomBytes(8).toString('hex') };
          return { ...update.publication, stamp: state.lastSent.stamp };
        }
        await changed;
      }
      return null;
    } finally {
      clearTimeout(timer);
      timeUp.abort();
      state.waiting--;
      state.lastSeenMs = performance.now();
    }
  }

  async chunks(edge: string, layerId: string, indices: readonly number[]): Promise<Buffer> {
    const layer = await this.sharedLayer(layerId);
    if (!this.seal) {
      const { catalog } = this.store;
      const { secret } = await catalog.write(() => identityOf(catalog));
      tuneHeapForChunks();
      this.seal ??= new Seal(secret);
    }
    const body = frame(await Promise.all(indices.map((index) => sealedChunk(this.seal as Seal, layer, index))));
    this.stateOf(edge).sentBytes += body.length;
    return body;
  }

  /** The path of a shared layer's block map. */
  async mapPath(layerId: string): Promise<string> {
    return this.store.filesOf((await this.sharedLayer(layerId)).record).pathOf('map');
  }

  async refresh(): Promise<void> {
    this.notifyEdges();
    await this.layers.closeDeleted();
  }

  async close(): Promise<void> {
    this.closed = true;
    this.stopWatching?.();
    this.notifyEdges();
    await this.moves.cancelAll('The origin is stopping.');
    await this.layers.close();
  }

  /**
   * Undefined if nothing has changed. Call it in a write transaction, so that no layer is collected between being
   * listed and being kept for the edge.
   */
  private changedPublicationFor(
    edge: EdgeRecord,
    report: Report,
    clashes: readonly string[],
  ): { publication: Omit<Publication, 'stamp'>; digest: string } | undefined {
    const state = this.stateOf(edge.name);
    const publication = publicationFor(this.store, edge, report, clashes);
    const digest = sha256Of(JSON.stringify(publication));
    if (digest === state.lastSent?.digest && report.stamp === state.lastSent.stamp) return undefined;
    this.registry.keep(
      edge.name,
      publication.layers.map(({ id }) => id),
    );
    return { publication, digest };
  }

  private async sharedLayer(id: string): Promise<Layer> {
    const { catalog } = this.store;
    const open = this.layers.find(id);
    // A linked image may have been relinked.
    if (open && !open.record.link) return open;
    const record = await catalog.read(() => catalog.hasLayer(id) && catalog.layer(id));
    if (!record || record.kind === 'user') throw new GlassdiskError('The origin has no such shared layer.');
    return this.layers.get(record);
  }

  private isConnected(edge: string): boolean {
    const { waiting, lastSeenMs } = this.stateOf(edge);
    return waiting > 0 || performance.now() - lastSeenMs < 4 * WATCH_MS;
  }

  private stateOf(edge: string): EdgeState {
    return entryOf(this.edgeStates, edge, () => ({
      address: null,
      lastSeenMs: Number.NEGATIVE_INFINITY,
      waiting: 0,
      sentBytes: 0,
      moving: [],
    }));
  }
}
