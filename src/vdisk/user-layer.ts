import { randomBytes } from 'node:crypto';
import { awaitDone, callWhenSettled, type Done } from '../base/callbacks.js';
import { GlassdiskError, isOutOfSpace, type Log, messageOf } from '../base/errors.js';
import { GroupCommit } from '../base/group-commit.js';
import { SerialQueue } from '../base/serial-queue.js';
import { type BlockMap, DATA, frozenCopyOf, type Page, ZERO } from './block-map.js';
import { BLOCK_BYTES } from './blocks.js';
import type { ExactFile } from './files/exact-file.js';
import { causeOfLoss, FLUSHED, type FlushMark, unflushedIn } from './flush-mark.js';
import { Journal } from './journal.js';
import { type Layer, type LayerRecord, labelOf } from './layer.js';
import type { LayerFiles } from './layer-files.js';
import { lossShownBy } from './loss-evidence.js';
import { DELTA_FORMAT, encodeHeader, encodePages, type MapHeader, seedOf, wasFlushed } from './map-format.js';
import { SaveTimer } from './save-timer.js';
import { DeadSpace } from './space/dead-space.js';
import type { StoreSpace } from './space/store-space.js';

interface OpenedParts {
  readonly map: BlockMap;
  readonly header: MapHeader;
  readonly deadSpace: DeadSpace;
  readonly mapFile: ExactFile;
  readonly data: ExactFile;
  readonly journal: Journal | undefined;
  readonly loss: FlushMark | undefined;
  readonly writeThrough: boolean;
}

/**
 * A disk's top layer, which takes its changes. Blocks are written in place in a sparse file, and the map that points to them is stored only
 * after they are durable. So a crash leaves nothing to repair.
 *
 * Before a change is acknowledged without a commit, the map's header is durably marked `unflushed`. So the next process
 * knows whether an acknowledged write can be missing. Setting and clearing the mark take a sync each, so a busy disk
 * keeps it until it has become quiet.
 */
export class UserLayer implements Layer {
  readonly record: LayerRecord;
  readonly space: StoreSpace | undefined;
  readonly map: BlockMap;
  readonly deadSpace: DeadSpace;
  private readonly mapFile: ExactFile;
  private readonly data: ExactFile;
  private readonly journal: Journal | undefined;
  private header: MapHeader;
  /** Set for good by a failed sync: the kernel may have dropped the data, and a second sync would not say so. */
  failure: Error | undefined;
  /**
   * Flushes are answered at once, and the changes are saved within seconds. That suits only a disk whose contents go
   * with its boot, since that boot is ended if a write is lost.
   */
  savesInBackground = false;
  /** Set once another layer takes its changes. The header is then for whoever adds the checksums. */
  isSealed = false;
  /** This process has made changes that no completed commit covers. */
  private unsaved = false;
  private changeCount = 0;
  /** The `changeCount` when a change was last acknowledged under the mark. */
  private acknowledgedCount = 0;
  /** `unsure` is a mark that may be on the disk, and cannot be relied on. */
  private markState: 'clear' | 'set' | 'unsure';
  private loss: FlushMark | undefined;
  private readonly writeThrough: boolean;
  /** Changes to come that will be flushed before they are acknowledged. */
  private announcedFlushes = 0;
  private readonly timer = new SaveTimer((isQuiet) => this.saveWhenDue(isQuiet));
  private readonly commits = new GroupCommit((done) => this.enqueue(() => this.commit(), done));
  private readonly settlings = new GroupCommit((done) => this.enqueue(() => this.settle(), done));
  private readonly markings = new GroupCommit((done) => this.enqueue(() => this.setMark(), done));
  private readonly queue = new SerialQueue();
  // An earlier process may have left writes unsynced, or pages that a failed sync marked clean. So the first commit
  // syncs the data and stores the whole map again.
  private readonly dirtyPages: Set<Page>;
  private dataUnsynced = true;
  private closed = false;

  /** With `writeThrough`, every change is committed before it is acknowledged. */
  static open(files: LayerFiles, log: Log, { writeThrough = false } = {}): Promise<UserLayer> {
    return files.opening(async () => {
      const mapFile = await files.open('map', 'write');
      const { map, header } = await files.readMap(mapFile);
      if (header.format === DELTA_FORMAT || header.label?.seal)
        throw new GlassdiskError('it is sealed, which the catalog does not know. Run: glassdisk recover');
      const data = await files.openWholeData('write');
      const isInDoubt = await files.isMapInDoubt();
      const journal = await Journal.open(files, header.session, 'create');
      const loss = await lossShownBy(header, journal);
      const recovered = await journal?.replayInto(map);
      const deadSpace = await DeadSpace.of(data.raw, map, files.dataBytes);
      const layer = new UserLayer(files, { map, header, deadSpace, mapFile, data, journal, loss, writeThrough }, log);
      await layer.beginSession(recovered === true || isInDoubt);
      return layer;
    });
  }

  private constructor(
    private readonly files: LayerFiles,
    { map, header, deadSpace, mapFile, data, journal, loss, writeThrough }: OpenedParts,
    readonly log: Log,
  ) {
    this.record = files.record;
    this.space = files.space;
    this.map = map;
    this.header = header;
    this.deadSpace = deadSpace;
    this.mapFile = mapFile;
    this.data = data;
    this.journal = journal;
    this.loss = loss;
    this.writeThrough = writeThrough;
    this.markState = wasFlushed(header) ? 'clear' : 'unsure';
    this.dirtyPages = new Set(map.pages.values());
  }

  /** Set if writes that an earlier process acknowledged may be gone. It outlasts any crash, until `forgetLoss`. */
  get causeOfLoss(): string | undefined {
    return this.loss && causeOfLoss(this.loss, this.files.fileSystem.epoch);
  }

  /** Call it once the boot that made the lost writes cannot come back, and before the next changes anything. */
  async forgetLoss(): Promise<void> {
    const { loss } = this;
    if (!loss) return;
    this.loss = undefined;
    try {
      await awaitDone((done) => this.settlings.run(done));
      if (this.markState !== 'clear') throw new GlassdiskError(`Cannot write ${labelOf(this.record)}.`, 'EIO');
    } catch (error) {
      this.loss = loss;
      throw error;
    }
  }

  read(block: number, target: Buffer, done: Done): void {
    if (this.failure) done(this.failure);
    else this.data.read(target, block * BLOCK_BYTES, (error) => done(error ? this.report('read', error) : null));
  }

  /** Writes whole blocks. Call `journalChanges` before acknowledging the write. */
  write(block: number, bytes: Uint8Array, done: Done): void {
    this.data.write(bytes, block * BLOCK_BYTES, (error) => {
      this.dataUnsynced = true;
      this.noteChange();
      if (!error) this.map.set(block, bytes.length / BLOCK_BYTES, DATA, this.markPageDirty);
      done(error && this.report('write', error));
    });
  }

  /** Marks blocks as zeroes. Call `journalChanges` before acknowledging that. */
  zero(block: number, count: number): void {
    this.noteChange();
    this.deadSpace.add(block, count);
    this.map.set(block, count, ZERO, this.markPageDirty);
  }

  /** Calls back once the changes so far would survive the death of this process, and their loss would be noticed. */
  journalChanges(done: Done): void {
    const flushFollows = this.announcedFlushes > 0;
    if (flushFollows) this.announcedFlushes--;
    if (this.writeThrough || (flushFollows && this.markState !== 'set')) this.commits.run(done);
    else this.journalUnderMark(done);
  }

  /** Says that the next change will be flushed before it is acknowledged. */
  expectFlush(): void {
    if (!this.savesInBackground) this.announcedFlushes++;
  }

  /** Calls back once the changes so far would survive a loss of power, unless it `savesInBackground`. */
  flush(done: Done): void {
    const flushed = this.timer.notingFlush(done);
    if (this.savesInBackground) flushed(this.failure ?? null);
    else (this.timer.flushedLately ? this.commits : this.settlings).run(flushed);
  }

  /** Makes the changes so far durable, and leaves the mark, since more are to come. */
  commitNow(): Promise<void> {
    return awaitDone((done) => this.commits.run(done));
  }

  /** Makes the changes durable and clears the mark, if this process has changed anything. */
  async save(): Promise<void> {
    const isBusy = this.commits.running || this.settlings.running || this.markings.running;
    if (this.unsaved || this.markState === 'set' || isBusy) await awaitDone((done) => this.settlings.run(done));
  }

  async close(keepChanges = true): Promise<void> {
    try {
      if (this.failure || !keepChanges) return;
      await this.save();
      if (!this.unsaved && this.markState === 'clear') await this.journal?.clear();
    } finally {
      // A commit under way must end first, and none may follow: a sync of a closed file would pass for a failed one.
      this.closed = true;
      await new Promise((resolve) => this.commits.run(resolve));
      this.timer.stop();
      await this.files.close();
    }
  }

  /** Starts a new journal session. On a full disk the previous one continues, so that the layer can still be read. */
  private async beginSession(hasUnsavedPages: boolean): Promise<void> {
    const { kind, owner, parentId, deltaOf } = this.record;
    const createdAt = this.header.label?.createdAt ?? new Date().toISOString();
    const label = { kind, owner, parentId, deltaOf, createdAt };
    try {
      this.unsaved = hasUnsavedPages || this.markState !== 'clear';
      // The journal that is about to be emptied may be the only evidence.
      if (this.loss) await this.storeMark(this.loss);
      if (this.unsaved || this.map.pages.size > this.header.pageCount) await this.settle();
      await this.journal?.clear();
      await this.writeHeader({ label, session: randomBytes(8).readBigUInt64LE(), mark: this.loss ?? FLUSHED });
      this.journal?.begin(this.header.session);
    } catch (error) {
      if (!isOutOfSpace(error)) throw error;
    }
  }

  private noteChange(): void {
    this.unsaved = true;
    this.changeCount++;
    this.timer.noteChange();
  }

  /** A machine that expects flushes to count decides itself when its changes are saved. */
  private saveWhenDue(isQuiet: boolean): void {
    // After an error, which has been logged, the next flush starts the timer again.
    const saved: Done = (error) => (error || this.markState === 'clear') && this.timer.stop();
    if (this.savesInBackground || (isQuiet && !this.unsaved)) (isQuiet ? this.settlings : this.commits).run(saved);
    else this.timer.stop();
  }

  private readonly markPageDirty = (page: Page): void => {
    this.dirtyPages.add(page);
    this.journal?.markDirty(page);
  };

  private journalUnderMark(done: Done): void {
    if (this.failure || !this.unsaved) done(this.failure ?? null);
    else if (this.markState === 'set') {
      this.acknowledgedCount = this.changeCount;
      if (this.journal) this.journal.writePending(done);
      else done(null);
    } else {
      // A change that cannot have the mark, as on a full disk, needs none once it is committed.
      this.markings.run((error) => (error ? this.commits.run(done) : this.journalUnderMark(done)));
    }
  }

  /** Commits and marks take turns. Of two syncs of one file at once, only one might be told of a failure. */
  private enqueue(work: () => Promise<void>, done: Done): void {
    callWhenSettled(this.queue.run(work), done);
  }

  private checkUsable(): void {
    if (this.failure) throw this.failure;
    if (this.closed) throw new GlassdiskError('The disk is closed.', 'EIO');
  }

  private async setMark(): Promise<void> {
    this.checkUsable();
    if (this.markState === 'set' || !this.unsaved) return;
    await this.journal?.sign();
    this.markState = 'unsure';
    this.timer.start();
    await this.storeMark(this.loss ?? unflushedIn(this.files.fileSystem.epoch));
    this.markState = 'set';
    this.acknowledgedCount = this.changeCount;
  }

  /** Commits, and then clears the mark unless a change has been acknowledged meanwhile. */
  private async settle(): Promise<void> {
    const { changeCount } = this;
    await this.commit();
    if (this.markState === 'clear' || this.loss || this.acknowledgedCount > changeCount) return;
    // This takes a sync of its own: written with the pages, the cleared mark could reach the disk without them.
    this.markState = 'unsure';
    try {
      await this.storeMark(FLUSHED);
      this.markState = 'clear';
    } catch (error) {
      // The writes are safe all the same. A mark that stays can only end a boot without need.
      if (this.failure) throw error;
    }
  }

  private async storeMark(mark: FlushMark): Promise<void> {
    await this.writeHeader({ mark });
    await this.sync(this.mapFile);
  }

  private async commit(): Promise<void> {
    this.checkUsable();
    // Taken before the data is synced: a write that completes during the sync must wait for the next commit.
    const pages = [...this.dirtyPages];
    const snapshots = pages.map(frozenCopyOf);
    const pageCount = this.map.pages.size;
    const { changeCount } = this;
    this.dirtyPages.clear();
    if (this.dataUnsynced) {
      this.dataUnsynced = false;
      await this.sync(this.data);
    }
    if (pages.length > 0) await this.storePages(pages, snapshots);
    // The header's page count is written after the pages, so it is never too high. A low one is corrected at the next
    // open.
    if (pageCount > this.header.pageCount) await this.writeHeader({ pageCount }).catch(() => {});
    this.unsaved = this.changeCount !== changeCount;
  }

  private async storePages(pages: Page[], snapshots: Page[]): Promise<void> {
    try {
      for (const [at, bytes] of encodePages(snapshots, seedOf(this.record.id)))
        await this.files.withReserve(() => this.mapFile.writeAsync(bytes, at));
    } catch (error) {
      // Nothing is lost by a failed write, as on a full disk. The next flush tries again.
      for (const page of pages) this.dirtyPages.add(page);
      throw this.report('flush', error as Error);
    }
    await this.sync(this.mapFile);
  }

  private async writeHeader(changes: Partial<MapHeader>): Promise<void> {
    const header = { ...this.header, ...changes };
    if (!this.isSealed) await this.mapFile.writeAsync(encodeHeader(header, seedOf(this.record.id)), 0);
    this.header = header;
  }

  private async sync(file: ExactFile): Promise<void> {
    try {
      await file.raw.sync();
    } catch (error) {
      const lost = `The store failed to sync ${labelOf(this.record)} (${messageOf(error)}), so unflushed writes may be lost.`;
      this.failure = new GlassdiskError(`${lost} The disk is off line until a new boot or a server restart.`, 'EIO');
      this.log(this.failure.message);
      // The journal may point to the lost data. Removing the name also disposes of any write still under way. A mark
      // without its journal tells the next process of the loss.
      await this.files.fileSystem.remove(this.files.pathOf('journal')).catch(() => {});
      throw this.failure;
    }
  }

  private report(action: string, error: Error): Error {
    this.log(`Cannot ${action} ${labelOf(this.record)}: ${error.message}`);
    return error;
  }
}
