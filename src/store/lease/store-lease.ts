import { rmSync, utimesSync } from 'node:fs';
import { readFile, utimes } from 'node:fs/promises';
import { performance } from 'node:perf_hooks';
import { GlassdiskError, ignoreMissing, messageOf } from '../../base/errors.js';
import type { FileLock } from '../store-lock.js';
import { decodeOwner, type Owner, ownerPathIn, readOwnerFile, writeOwnerFile } from './owner-file.js';
import { describeProcess } from './process-identity.js';

/** How long an owner may write after it last found its own name in server.owner. */
export const LEASE_MS = 3000;
/** It looks this often within one lease, so that a few slow looks do not hold up a request. */
const RENEWALS_PER_LEASE = 6;

/** A moment by both clocks. The steady one stops while a host is suspended, and the other can be set back. */
interface Moment {
  readonly steadyMs: number;
  readonly wallMs: number;
}

export const now = (): Moment => ({ steadyMs: performance.now(), wallMs: Date.now() });

export function msSince({ steadyMs, wallMs }: Moment): number {
  return Math.max(performance.now() - steadyMs, Date.now() - wallMs);
}

export interface LeaseTerms {
  readonly folder: string;
  readonly owner: Owner;
  readonly lock: FileLock;
  /** The store's file system is one host's own, so a lock on it is never lost while its file is in place. */
  readonly isLocal: boolean;
  readonly leaseMs: number;
}

/**
 * The right to write a store. A lock alone does not give it, since a process that is frozen can lose its lock without
 * knowing. So the owner writes only for a short time after it has seen its own name in server.owner, and whoever
 * replaces that name waits for longer, unless the owner is known to be dead.
 */
export class StoreLease {
  /** Set for good once the store may belong to another. */
  failure: GlassdiskError | undefined;
  /** Called at that moment, before anything else runs. */
  onLost: (error: GlassdiskError) => void = () => {};
  /** The first check looks at the file. */
  private confirmed: Moment = { steadyMs: Number.NEGATIVE_INFINITY, wallMs: 0 };
  private renewing = false;
  private released = false;
  private readonly timer: NodeJS.Timeout;

  constructor(private readonly terms: LeaseTerms) {
    this.timer = setInterval(() => void this.renewInBackground(), terms.leaseMs / RENEWALS_PER_LEASE).unref();
  }

  /** Call it just before a write or a reply. It costs two looks at the clock, unless the lease has run out. */
  readonly isHeld = (): boolean => {
    while (!this.failure && !this.released && msSince(this.confirmed) >= this.terms.leaseMs) this.renew();
    return !this.failure;
  };

  /** As `isHeld`, but throws. */
  readonly check = (): void => {
    if (!this.isHeld()) throw this.failure;
  };

  /** Locks server.lock again if somebody has removed or replaced it. Returns whether that was needed. */
  renewLock(): boolean {
    return this.terms.lock.renew();
  }

  release(): void {
    if (this.released) return;
    try {
      if (this.isHeld() && readOwnerFile(this.terms.folder)?.owner?.id === this.terms.owner.id)
        rmSync(ownerPathIn(this.terms.folder));
    } catch {
      // The next owner finds out for itself that this one has gone.
    }
    this.released = true;
    clearInterval(this.timer);
    this.terms.lock.release();
  }

  private get lockSuffices(): boolean {
    return this.terms.isLocal && this.terms.lock.isInPlace;
  }

  private renew(): void {
    const { folder } = this.terms;
    const began = now();
    try {
      if (!this.lockSuffices) utimesSync(ownerPathIn(folder), new Date(), new Date());
      this.judge(began, readOwnerFile(folder)?.owner);
    } catch (error) {
      if (this.lockSuffices) this.confirmed = began;
      else this.lose(`it cannot confirm that the store is still its own (${messageOf(error)})`);
    }
  }

  /** Uses the thread pool, since the store may be a network away. After an error, `renew` decides. */
  private async renewInBackground(): Promise<void> {
    if (!this.isHeld() || this.renewing) return;
    const { folder, owner, isLocal, leaseMs } = this.terms;
    const path = ownerPathIn(folder);
    const began = now();
    this.renewing = true;
    try {
      if (!isLocal || !this.lockSuffices) await utimes(path, new Date(), new Date()).catch(ignoreMissing);
      const found = decodeOwner((await readFile(path, 'utf8').catch(ignoreMissing)) ?? '');
      if (this.released || this.failure) return;
      // The file was removed or damaged. While the lease lasts, nobody else can have begun to write.
      if (!found && msSince(this.confirmed) < leaseMs) writeOwnerFile(folder, owner);
      else if (found) this.judge(began, found);
    } catch {
      // The lease runs out, unless a later try succeeds.
    } finally {
      this.renewing = false;
    }
  }

  private judge(began: Moment, found: Owner | undefined): void {
    if (found ? found.id === this.terms.owner.id : this.lockSuffices) this.confirmed = began;
    else if (found) this.lose(`another server, ${describeProcess(found)}, has taken over`);
    else this.lose('server.owner no longer names it, so another server may have taken over');
  }

  private lose(cause: string): void {
    clearInterval(this.timer);
    this.failure = new GlassdiskError(
      `This server has lost the store ${this.terms.folder}: ${cause}. It stops without writing anything more.`,
      'EIO',
    );
    this.onLost(this.failure);
  }
}
