import { isDeepStrictEqual } from 'node:util';
import { awaitDone, type Done } from '../../base/callbacks.js';
import { GlassdiskError, type Log, messageOf } from '../../base/errors.js';
import { looksLikeUri } from '../../nbd/uri.js';
import { type BlockStates, dataBelow } from '../block-map.js';
import { blocksFor } from '../blocks.js';
import { type Layer, type LayerRecord, type Link, labelOf } from '../layer.js';
import { FileSource } from './file-source.js';
import { type ImageSource, readPadded, sampleOf } from './image-source.js';
import { RemoteSource } from './remote-source.js';

export function openSource(location: string): Promise<ImageSource> {
  return looksLikeUri(location) ? RemoteSource.open(location) : FileSource.open(location);
}

export async function linkTo(source: ImageSource): Promise<Link> {
  const sample = source instanceof RemoteSource ? source.sample : await sampleOf(source);
  return { source: source.location, sourceBytes: source.sizeBytes, modifiedNs: source.modifiedNs, sample };
}

/** Says how the images behind two links differ, or returns undefined if they look the same. */
export function differenceOf(before: Link, now: Link): string | undefined {
  if (now.sourceBytes !== before.sourceBytes) return `its size was ${before.sourceBytes} and is ${now.sourceBytes}`;
  return now.sample === before.sample ? undefined : 'its contents differ';
}

/** A system image that is used where it lies. Layers above it are valid only while it stays as it was. */
export class LinkedLayer implements Layer {
  /** Without reading an image in full, none of its blocks can be known to be empty. */
  readonly map: BlockStates;

  static async open(record: LayerRecord, log: Log): Promise<LinkedLayer> {
    return new LinkedLayer(record, await openUnchanged(record), log);
  }

  private constructor(
    public record: LayerRecord,
    private source: ImageSource,
    private readonly log: Log,
  ) {
    this.map = dataBelow(blocksFor(record.sizeBytes));
  }

  get place(): string {
    return this.source.location;
  }

  read(block: number, target: Buffer, done: Done): void {
    const { source } = this;
    readPadded(source, block, target, (readError) => {
      // Asked after the read, so that a change just before it is caught too.
      source.confirm((changed) => {
        const cause = changed ?? readError;
        if (cause && source !== this.source) {
          this.read(block, target, done);
          return;
        }
        const error = cause && unusable(this.record, cause);
        if (error) this.log(error.message);
        done(error);
      });
    });
  }

  /**
   * Checks that the image is unchanged. If `image relink` has changed the record, it switches to the new source first.
   */
  async confirm(record: LayerRecord): Promise<void> {
    if (!isDeepStrictEqual(record.link, this.record.link)) {
      const source = await openUnchanged(record);
      const old = this.source;
      this.source = source;
      this.record = record;
      await old.close();
    }
    await awaitDone((done) => this.source.confirm((error) => done(error && unusable(record, error))));
  }

  close(): Promise<void> {
    return this.source.close();
  }
}

async function openUnchanged(record: LayerRecord): Promise<ImageSource> {
  const before = record.link as Link;
  let source: ImageSource | undefined;
  try {
    source = await openSource(before.source);
    const now = await linkTo(source);
    const touched = 'it was modified since it was linked. If its bytes are the same, run glassdisk image relink';
    const difference = differenceOf(before, now) ?? (now.modifiedNs === before.modifiedNs ? undefined : touched);
    if (difference) throw new Error(`${before.source} has changed: ${difference}.`);
    return source;
  } catch (error) {
    await source?.close();
    throw unusable(record, error);
  }
}

function unusable(record: LayerRecord, cause: unknown): GlassdiskError {
  return new GlassdiskError(`The linked ${labelOf(record)} cannot be used. ${messageOf(cause)}`, 'EIO');
}
