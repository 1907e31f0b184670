import { awaitDone, type Done } from '../../base/callbacks.js';
import { GlassdiskError } from '../../base/errors.js';
import type { RawFile } from './file-system.js';

/** A file whose reads and writes move every byte or fail, and which closes only when none is under way. */
export class ExactFile {
  private running = 0;
  private closing?: Promise<void>;
  private onIdle?: () => void;

  constructor(readonly raw: RawFile) {}

  get isOpen(): boolean {
    return !this.closing;
  }

  read(target: Uint8Array, position: number, done: Done): void {
    this.transfer('read', target, position, done);
  }

  write(data: Uint8Array, position: number, done: Done): void {
    this.transfer('write', data, position, done);
  }

  readAsync(target: Uint8Array, position: number): Promise<void> {
    return awaitDone((done) => this.read(target, position, done));
  }

  writeAsync(data: Uint8Array, position: number): Promise<void> {
    return awaitDone((done) => this.write(data, position, done));
  }

  /** Waits, because a queued call on a closed descriptor could land in whichever file gets the number next. */
  close(): Promise<void> {
    this.closing ??= new Promise<void>((resolve) => {
      this.onIdle = resolve;
      if (this.running === 0) resolve();
    }).then(() => this.raw.close());
    return this.closing;
  }

  private transfer(direction: 'read' | 'write', bytes: Uint8Array, position: number, done: Done): void {
    if (this.closing) {
      done(new GlassdiskError('The file is closed.', 'EIO'));
      return;
    }
    this.running++;
    this.raw[direction](bytes, position, (error, moved) => {
      if (--this.running === 0) this.onIdle?.();
      if (error) done(Object.assign(error, { code: storeCode(error) }));
      else if (moved === bytes.length) done(null);
      else if (moved === 0) done(new GlassdiskError(`The file ends early, at byte ${position}.`, 'EIO'));
      else this.transfer(direction, bytes.subarray(moved), position + moved, done);
    });
  }
}

/** The host's EINVAL or EPERM must not reach a client as if its own request were at fault. */
function storeCode({ code }: NodeJS.ErrnoException): string {
  return code === 'ENOSPC' || code === 'EDQUOT' || code === 'EFBIG' ? code : 'EIO';
}
