import { GlassdiskError } from '../../base/errors.js';
import { type Parameters, parseLength } from '../login/parameters.js';
import { At, Flag, NO_TAG, Opcode, PORTAL_GROUP } from '../protocol.js';
import { encodeText, type Pairs, parseText } from '../text.js';
import type { PduWriter } from './pdu-writer.js';

const EMPTY = Buffer.alloc(0);
const MAX_REQUEST_BYTES = 16 * 1024;
/** Any tag will do, since one exchange is under way at a time. */
const MORE_TO_COME = 1;

export interface Directory {
  /** HOST:PORT, as the initiator reached it. */
  readonly portal: string;
  /** The targets for a value of SendTargets, or nothing if the session may not ask for that. */
  targets(wanted: string): Promise<string[] | undefined>;
}

/** Answers a session's text requests, of which SendTargets is the one that matters. Both ways, text may come in pieces. */
export class TextRequests {
  private received: Buffer = EMPTY;
  private unsent: Buffer = EMPTY;
  private isBusy = false;

  constructor(
    private readonly writer: PduWriter,
    private readonly parameters: Parameters,
    private readonly directory: Directory,
  ) {}

  async take(header: Buffer, text: Buffer): Promise<void> {
    const [flags, tag] = [header[At.flags], header.readInt32BE(At.taskTag)];
    if (this.isBusy) throw new GlassdiskError('it sent a text request before the last one was answered');
    if (header.readInt32BE(At.transferTag) === NO_TAG) [this.received, this.unsent] = [EMPTY, EMPTY];
    this.received = Buffer.concat([this.received, text]);
    if (this.received.length > MAX_REQUEST_BYTES)
      throw new GlassdiskError(`it sent a text request of over ${MAX_REQUEST_BYTES} bytes`);
    if (!(flags & Flag.continues) && this.received.length > 0) {
      this.isBusy = true;
      this.unsent = encodeText(await this.answer(parseText(this.received)));
      this.received = EMPTY;
      this.isBusy = false;
    }
    // As long as the initiator allows, since libiscsi takes no answer in pieces.
    const data = this.unsent.subarray(0, this.parameters.segmentBytes);
    this.unsent = this.unsent.subarray(data.length);
    const answerFlags = this.unsent.length > 0 ? Flag.continues : flags & Flag.final;
    const transferTag = answerFlags === Flag.final ? NO_TAG : MORE_TO_COME;
    this.writer.control(Opcode.textResponse, tag, { flags: answerFlags, transferTag, data });
  }

  private async answer(keys: Map<string, string>): Promise<Pairs> {
    const answers: Pairs = [];
    for (const [key, value] of keys) {
      if (key === 'MaxRecvDataSegmentLength') this.parameters.segmentBytes = parseLength(key, value);
      else if (key !== 'SendTargets') answers.push([key, 'NotUnderstood']);
      else {
        const names = await this.directory.targets(value);
        if (!names) answers.push([key, 'Reject']);
        for (const name of names ?? [])
          answers.push(['TargetName', name], ['TargetAddress', `${this.directory.portal},${PORTAL_GROUP}`]);
      }
    }
    return answers;
  }
}
