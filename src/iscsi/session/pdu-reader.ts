import { crc32c } from '../../base/crc32c.js';
import { GlassdiskError } from '../../base/errors.js';
import type { Inbox } from '../../transport/inbox.js';
import type { Parameters } from '../login/parameters.js';
import { At, DIGEST_BYTES, dataLengthOf, HEADER_BYTES, MAX_SEGMENT_BYTES, paddingOf } from '../protocol.js';

/** Takes PDUs out of an inbox, first the header and then the data, and checks their digests. */
export class PduReader {
  /** The header of the current PDU. The next one overwrites it. */
  readonly header = Buffer.alloc(HEADER_BYTES);
  dataLength = 0;
  /** Where the current PDU's data goes, which must be `dataLength` long. Without one, the data is dropped. */
  destination: Buffer | undefined;
  missingBytes = 0;

  constructor(
    private readonly inbox: Inbox,
    private readonly parameters: Parameters,
  ) {}

  /** Returns false if the header has not come in full. Additional headers are skipped, since no command needs one. */
  readHeader(): boolean {
    const { inbox, header } = this;
    const { bytes, at } = inbox;
    if (inbox.available < HEADER_BYTES) return false;
    const length = HEADER_BYTES + 4 * bytes[at + At.extraHeaderWords];
    const digestBytes = this.parameters.headerDigest ? DIGEST_BYTES : 0;
    if (inbox.available < length + digestBytes) return false;
    if (digestBytes > 0 && crc32c(bytes.subarray(at, at + length)) !== bytes.readUInt32LE(at + length))
      throw new GlassdiskError('a header had the wrong digest');
    for (let index = 0; index < HEADER_BYTES; index++) header[index] = bytes[at + index];
    inbox.skip(length + digestBytes);
    this.dataLength = dataLengthOf(header);
    if (this.dataLength > MAX_SEGMENT_BYTES)
      throw new GlassdiskError(`it began a PDU of ${this.dataLength} bytes, and one may have ${MAX_SEGMENT_BYTES}`);
    this.missingBytes = this.dataLength;
    return true;
  }

  /** Returns false if the data, with its padding and its digest, has not come in full. */
  readData(): boolean {
    const { inbox, dataLength, destination } = this;
    if (dataLength > 0) {
      if (this.missingBytes > 0)
        this.missingBytes -= inbox.moveTo(destination, dataLength - this.missingBytes, this.missingBytes);
      const padding = paddingOf(dataLength);
      const digestBytes = this.parameters.dataDigest ? DIGEST_BYTES : 0;
      if (this.missingBytes > 0 || inbox.available < padding + digestBytes) return false;
      if (digestBytes > 0 && destination) {
        const digest = crc32c(inbox.bytes.subarray(inbox.at, inbox.at + padding), crc32c(destination));
        if (digest !== inbox.bytes.readUInt32LE(inbox.at + padding))
          throw new GlassdiskError('its data had the wrong digest');
      }
      inbox.skip(padding + digestBytes);
    }
    this.destination = undefined;
    return true;
  }
}
