import { setTimeout as sleep } from 'node:timers/promises';
import { GlassdiskError, messageOf } from '../../base/errors.js';
import { someOf } from '../../base/names.js';
import { beginMove, endMove, type MoveRecord, movesIn } from '../../store/catalog/cluster/moves.js';
import { withDiskOffline } from '../../store/holds.js';
import type { Store } from '../../store/store.js';
import { identityOf, type SavedOrigin, savedOrigin } from '../identity.js';
import { watchCatalog } from './catalog-watch.js';
import { mirror, reportOf } from './mirror.js';
import { type OriginClient, Unreachable } from './origin-client.js';
import { HOLD_MS, type Publication, type Report } from './protocol.js';
import { packUser, unpackUser } from './user-transfer.js';

/** How often the edge's own catalog is checked for changes to report. */
const WATCH_MS = 250;
/** The pause after a failed exchange. */
const RETRY_MS = 1000;
/** How long the origin may be silent during a move. As with its own limit, this must allow for the final sync. */
const TRANSFER_SILENCE_MS = 300_000;

/** An edge's side of the exchange with its origin: it sends reports, applies the answers, and carries out moves. */
export class OriginSync {
  private stamp = '';
  private used: readonly string[] = [];
  private readonly closing = new AbortController();
  private reporting = new AbortController();
  /** The moves that have been started, by id. Each is tried once, and remembered for as long as the origin lists it. */
  private readonly jobs = new Map<string, { done: boolean; work: Promise<void> }>();
  private running: Promise<void> | undefined;

  constructor(
    private readonly store: Store,
    private readonly client: OriginClient,
    private readonly token: string,
  ) {}

  /**
   * Sends one report and applies the answer. A publication is always complete, so an edge that missed some catches up.
   */
  async exchange(silenceMs = HOLD_MS + 10_000): Promise<Publication | null> {
    const { store, client } = this;
    const reporting = new AbortController();
    this.reporting = reporting;
    const report = await this.nextReport();
    // The origin delays its answer until it has news. If this catalog changes meanwhile, abort and send a new report.
    const stopWatching = watchCatalog(store.catalog, WATCH_MS, () => {
      if (JSON.stringify(reportOf(store, this.stamp)) !== JSON.stringify(report)) reporting.abort();
    });
    const publication = await client
      .json<Publication | null>('/exchange', { json: report, silenceMs, signal: reporting.signal })
      .catch((error) => (reporting.signal.aborted ? null : Promise.reject(error)))
      .finally(stopWatching);
    if (!publication) return null;
    await store.catalog.write(() => this.bind(publication));
    await mirror(store, publication, (layerId) => client.bytes(`/layers/${layerId}/map`));
    this.stamp = publication.stamp;
    if (publication.clashes.length > 0)
      store.log(`These disks also exist on another server of the origin's: ${someOf(publication.clashes)}.`);
    return publication;
  }

  follow(): void {
    // Ask for the first publication again, since its moves have not been carried out.
    this.stamp = '';
    this.running = this.loop();
  }

  async close(): Promise<void> {
    this.closing.abort();
    this.reporting.abort();
    await this.running;
    await Promise.all([...this.jobs.values()].map(({ work }) => work));
  }

  private async loop(): Promise<void> {
    const { signal } = this.closing;
    while (!signal.aborted) {
      try {
        const publication = await this.exchange();
        if (!publication) continue;
        await this.applyMoves(publication);
        await this.store.sweep();
        await this.store.server.refresh();
      } catch (error) {
        this.stamp = '';
        if (!(error instanceof Unreachable)) this.store.log(`This edge is behind its origin: ${messageOf(error)}`);
        await sleep(RETRY_MS, undefined, { signal }).catch(() => {});
      }
    }
  }

  /**
   * A withdrawn version is removed only when a publication is applied. So when a layer falls out of use, this clears
   * the stamp, which asks for one.
   */
  private async nextReport(): Promise<Report> {
    const { catalog } = this.store;
    if (!(await catalog.read(() => catalog.setting('identity')))) await catalog.write(() => identityOf(catalog));
    const report = await catalog.read(() => reportOf(this.store, this.stamp));
    if (this.used.some((id) => !report.used.includes(id))) this.stamp = '';
    this.used = report.used;
    return { ...report, stamp: this.stamp };
  }

  private bind({ origin, edge, layers }: Publication): void {
    const { catalog, folder } = this.store;
    const before = savedOrigin(catalog);
    // An origin that was recovered from its layers alone has a new identity, and is known by those layers. Its new
    // secret can be taken up only at the start.
    const isRecovered = !this.running && layers.some(({ id }) => catalog.hasLayer(id));
    if (before && ((before.id !== origin.id && !isRecovered) || before.edgeName !== edge.name))
      throw new GlassdiskError(
        `${folder} is the edge ${before.edgeName} of another origin, or has another edge's token.`,
      );
    const now: SavedOrigin = {
      ...origin,
      url: this.client.url,
      token: this.token,
      ca: this.client.ca,
      edgeName: edge.name,
      edgeNumber: edge.number,
    };
    if (JSON.stringify(now) !== JSON.stringify(before)) catalog.saveSetting('origin', now);
  }

  private async applyMoves(publication: Publication): Promise<void> {
    const { moves, fates } = publication;
    const { catalog, log } = this.store;
    const isListed = (id: string): boolean => moves.some((move) => move.id === id);
    for (const [id, { done }] of this.jobs) if (done && !isListed(id)) this.jobs.delete(id);
    const over = (): MoveRecord[] =>
      movesIn(catalog).filter(({ id, user }) => Object.hasOwn(fates, user) && !isListed(id) && !this.jobs.has(id));
    for (const move of await catalog.read(over)) {
      const copy = fateOfCopy(move, publication);
      const hadUser = await catalog.write(() => {
        const hasUser = catalog.has('user', move.user);
        return endMove(catalog, move, copy) && hasUser;
      });
      if (hadUser && copy === 'set aside')
        log(
          `The origin does not confirm that it has this edge's copy of ${move.user}, which is now set aside. See: glassdisk aside list`,
        );
    }
    const underWay = await catalog.read(() => movesIn(catalog));
    for (const order of moves) {
      const earlier = underWay.find(({ user }) => user === order.user);
      if (this.jobs.has(order.id) || (earlier && earlier.id !== order.id)) continue;
      const move = { ...order, direction: order.direction === 'in' ? 'out' : 'in' } as const;
      const attempt = earlier
        ? Promise.reject(new GlassdiskError(`The edge ${move.edge} restarted.`))
        : this.carryOut(move);
      const job = { done: false, work: Promise.resolve() };
      job.work = attempt
        .catch((error) => this.client.bytes(`/moves/${move.id}/fail`, { json: { error: messageOf(error) } }))
        .catch(() => {})
        .then(() => {
          job.done = true;
          // The outcome may have been published while the job still ran, so ask for the publication again.
          this.stamp = '';
          this.reporting.abort();
        });
      this.jobs.set(move.id, job);
    }
  }

  private async carryOut(move: MoveRecord): Promise<void> {
    const { store, client } = this;
    const path = `/moves/${move.id}`;
    if (move.direction === 'out') {
      const begin = (): Promise<void> => store.catalog.write(() => beginMove(store.catalog, move));
      await withDiskOffline(store, move.user, { purpose: 'moved' }, begin);
      await client.bytes(path, { upload: packUser(store, move.user), silenceMs: TRANSFER_SILENCE_MS });
      return;
    }
    await store.catalog.write(() => {
      store.catalog.checkNewName('user', move.user);
      beginMove(store.catalog, move);
    });
    const transfer = await client.open(path, { silenceMs: TRANSFER_SILENCE_MS });
    await unpackUser(store, move, transfer).finally(() => transfer.destroy());
    await client.bytes(`${path}/confirm`, { json: {} });
  }
}

/**
 * Decides what an edge does with its copy after a move. It is deleted only if the origin confirms that this same move
 * left the disk at the origin.
 */
function fateOfCopy(
  { id, user, direction }: MoveRecord,
  { fates, outcomes }: Publication,
): 'keep' | 'delete' | 'set aside' {
  const outcome = outcomes?.find((each) => each.id === id);
  if (outcome && outcome.arrived === (direction === 'out')) return 'delete';
  if (fates[user] === 'elsewhere') return 'set aside';
  return outcome || fates[user] === 'here' || direction === 'out' ? 'keep' : 'set aside';
}
