// A file that an import reads: the one that was given, or one that was found in it or through it.
import { basename, dirname } from 'node:path';
import { GlassdiskError } from '../../base/errors.js';
import type { FileSource } from '../../vdisk/sources/file-source.js';
import { bytesAt } from '../../vdisk/sources/raw-image.js';

export interface Provenance {
  /** What messages call the file. */
  readonly shown: string;
  /** The name that its maker gave it, which an unpacked file does not keep. */
  readonly name: string;
  /** Where the files that it names are looked for. */
  readonly folder: string;
  /** The folder into which the archive that held it was unpacked. */
  readonly archiveRoot?: string;
}

export class InputFile {
  readonly path: string;
  readonly sizeBytes: number;
  readonly shown: string;
  readonly provenance: Provenance;

  constructor(
    readonly source: FileSource,
    provenance: Partial<Provenance>,
  ) {
    this.path = source.location;
    this.sizeBytes = source.sizeBytes;
    this.provenance = { shown: this.path, name: basename(this.path), folder: dirname(this.path), ...provenance };
    this.shown = this.provenance.shown;
  }

  /** Gives zeroes for what lies past the end, as QEMU does. */
  async peek(offset: number, length: number): Promise<Buffer> {
    return Buffer.concat([await bytesAt(this.source, offset, length)], length);
  }

  /** Refuses the file if it does not have the whole range. */
  async read(offset: number, length: number): Promise<Buffer> {
    this.mustReach(offset + length);
    return bytesAt(this.source, offset, length);
  }

  mustReach(end: number): void {
    if (end <= this.sizeBytes) return;
    throw new GlassdiskError(
      `${this.shown} is cut short or damaged: it has ${this.sizeBytes} bytes, and needs at least ${end}. Copy or download it again.`,
    );
  }
}
