import { codeOf, GlassdiskError, messageOf } from '../../base/errors.js';
import { quote } from '../../base/names.js';
import { type Attachment, BootEndedError, type Peer } from '../../transport/block-device.js';
import type { Arrival } from '../../transport/server.js';
import { receive, send } from '../../transport/socket-io.js';
import {
  At,
  COMMAND_WINDOW,
  DEFAULT_SEGMENT_BYTES,
  dataLengthOf,
  Flag,
  HEADER_BYTES,
  MAX_SEGMENT_BYTES,
  OPCODE_MASK,
  Opcode,
  PORTAL_GROUP,
  paddingOf,
} from '../protocol.js';
import { parseTargetName, type Target } from '../target-name.js';
import { encodeText, type Pairs, parseText } from '../text.js';
import { Authentication, isSecurityKey } from './authentication.js';
import type { ChapAccounts } from './chap-accounts.js';
import { DEFAULT_PARAMETERS, negotiate, type Parameters } from './parameters.js';
import { LoginRefusal, LoginStatus } from './refusal.js';

const Stage = { security: 0, operational: 1, fullFeature: 3 } as const;
/** The keys with which an initiator says who it is and what it wants. They get no answer. */
const DECLARATIONS = ['InitiatorName', 'InitiatorAlias', 'TargetName', 'SessionType'];

/** What a login has agreed. */
export interface Terms {
  readonly peer: Peer;
  readonly parameters: Parameters;
  readonly connectionId: number;
  /** The first numbers of the session. */
  readonly commandNumber: number;
  readonly statusNumber: number;
}

export interface OpenedDisk {
  readonly attachment: Attachment;
  readonly user: string;
  readonly targetName: string;
  /** Names the initiator's end and the target. There is at most one session for each. */
  readonly nexus: string;
}

/** The target's side of one login. */
export class Login {
  private readonly authentication: Authentication;
  private readonly parameters = { ...DEFAULT_PARAMETERS };
  private readonly declared = new Map<string, string>();
  /** The header of the latest request. */
  private request: Buffer = Buffer.alloc(0);
  private stage: number | undefined;
  private textBytes = 0;
  private statusNumber = 0;
  /** The keys that the target has declared. */
  private readonly told = new Set<string>();
  private lastAnswers: Buffer = Buffer.alloc(0);

  constructor(
    private readonly arrival: Arrival,
    accounts: ChapAccounts | undefined,
  ) {
    this.authentication = new Authentication(accounts);
  }

  /** Goes as far as the last response, which `succeed` sends. A discovery session has no disk. */
  async run(): Promise<Terms & { readonly disk: OpenedDisk | undefined }> {
    try {
      while (!(await this.exchange()));
      const { name } = this.authentication;
      const peer = { address: this.arrival.address, identity: name && `chap:${name}` };
      const { request, parameters } = this;
      return {
        // Opened last, since that can begin a new boot.
        disk: this.isDiscovery ? undefined : await this.arrival.untimed(this.open(peer)),
        peer,
        parameters,
        connectionId: request.readUInt16BE(At.connectionId),
        commandNumber: request.readInt32BE(At.commandNumber),
        statusNumber: this.statusNumber + 1,
      };
    } catch (error) {
      if (this.request.length > 0 && codeOf(error) !== 'EIO') {
        const status = error instanceof LoginRefusal ? error.status : LoginStatus.initiatorError;
        await send(this.arrival.socket, this.response(0, Buffer.alloc(0), status)).catch(() => {});
      }
      throw error;
    }
  }

  succeed(sessionId: number): void {
    const response = this.response(this.stageFlags(Stage.fullFeature), this.lastAnswers);
    response.writeUInt16BE(sessionId, At.targetSessionId);
    this.arrival.socket.write(response);
  }

  private get isDiscovery(): boolean {
    return this.declared.get('SessionType') === 'Discovery';
  }

  /** Takes one request. Returns true if it is the last, which is not answered yet. */
  private async exchange(): Promise<boolean> {
    const answers = encodeText(this.answer(parseText(await this.receiveText())));
    if (answers.length > DEFAULT_SEGMENT_BYTES) throw new GlassdiskError('Its login has too many keys.');
    const flags = this.request[At.flags];
    const next = flags & Flag.transit && !this.authentication.isUnderWay ? flags & 3 : undefined;
    this.lastAnswers = answers;
    if (next === Stage.fullFeature) return true;
    await send(this.arrival.socket, this.response(this.stageFlags(next), answers));
    this.stage = next ?? this.stage;
    return false;
  }

  /** The text of a request may span several PDUs. */
  private async receiveText(): Promise<Buffer> {
    const { socket, limits } = this.arrival;
    for (const parts: Buffer[] = []; ; ) {
      const header = await receive(socket, HEADER_BYTES);
      if ((header[0] & OPCODE_MASK) !== Opcode.login || header[At.extraHeaderWords] !== 0)
        throw new GlassdiskError('It is not an iSCSI initiator, or did not log in first.');
      this.request = header;
      const length = dataLengthOf(header);
      this.textBytes += HEADER_BYTES + length;
      if (this.textBytes > limits.maxOptionBytes)
        throw new GlassdiskError(`A login may be at most ${limits.maxOptionBytes} bytes long.`);
      parts.push((await receive(socket, length + paddingOf(length))).subarray(0, length));
      this.checkHeader(header);
      if (!(header[At.flags] & Flag.continues)) return Buffer.concat(parts);
      await send(socket, this.response(this.stageFlags(undefined), Buffer.alloc(0)));
    }
  }

  private checkHeader(header: Buffer): void {
    const { refusal } = this.arrival;
    if (refusal !== undefined) throw new LoginRefusal(LoginStatus.outOfResources, refusal);
    if (header[At.lowestVersion] !== 0)
      throw new LoginRefusal(LoginStatus.unsupportedVersion, 'It needs a version of iSCSI other than 0.');
    if (header.readUInt16BE(At.targetSessionId) !== 0)
      throw new LoginRefusal(LoginStatus.noSuchSession, 'It tried to join a session, and each has one connection.');
    const flags = header[At.flags];
    const [stage, next] = [(flags >> 2) & 3, flags & 3];
    const mayMove = !(flags & Flag.continues) && next > stage && next !== 2;
    if (stage > Stage.operational || stage !== (this.stage ?? stage) || (flags & Flag.transit && !mayMove))
      throw new GlassdiskError('Its login went through the stages in the wrong order.');
    this.stage = stage;
  }

  private answer(keys: Map<string, string>): Pairs {
    const security = new Map([...keys].filter(([key]) => isSecurityKey(key)));
    if (security.size > 0 && this.stage !== Stage.security)
      throw new GlassdiskError('It tried to authenticate after the security stage.');
    this.takeDeclarations(keys);
    const answers = this.authentication.answer(security);
    // The first burst may be no longer than any other, so it is settled after them.
    const isLast = (key: string): number => Number(key === 'FirstBurstLength');
    for (const [key, offer] of [...keys].sort(([a], [b]) => isLast(a) - isLast(b))) {
      const answer =
        security.has(key) || DECLARATIONS.includes(key) ? undefined : negotiate(this.parameters, key, offer);
      if (answer !== undefined) answers.push([key, answer]);
    }
    const tellOnce = (key: string, value: number): void => {
      if (!this.told.has(key)) answers.push([key, `${value}`]);
      this.told.add(key);
    };
    if (!this.isDiscovery) tellOnce('TargetPortalGroupTag', PORTAL_GROUP);
    if (this.stage === Stage.operational) tellOnce('MaxRecvDataSegmentLength', MAX_SEGMENT_BYTES);
    return answers;
  }

  /** They are due in the first request. Some initiators repeat them later. */
  private takeDeclarations(keys: Map<string, string>): void {
    const { declared } = this;
    if (declared.size === 0) {
      declared.set('SessionType', 'Normal');
      for (const [key, value] of keys) if (DECLARATIONS.includes(key)) declared.set(key, value);
    }
    for (const key of ['InitiatorName', 'TargetName', 'SessionType'])
      if (keys.has(key) && keys.get(key) !== declared.get(key))
        throw new GlassdiskError(`It changed its ${key} during the login.`);
    const type = declared.get('SessionType') ?? '';
    if (type !== 'Normal' && type !== 'Discovery')
      throw new LoginRefusal(LoginStatus.unsupportedSessionType, `There is no session type ${quote(type)}.`);
    for (const key of this.isDiscovery ? ['InitiatorName'] : ['InitiatorName', 'TargetName'])
      if (!declared.get(key)) throw new LoginRefusal(LoginStatus.missingParameter, `Its login has no ${key}.`);
  }

  private async open(peer: Peer): Promise<OpenedDisk> {
    const { exports, disconnect, watch } = this.arrival;
    const targetName = this.declared.get('TargetName') ?? '';
    const sessionId = this.request.toString('hex', At.initiatorSessionId, At.targetSessionId);
    const nexus = JSON.stringify([this.declared.get('InitiatorName'), sessionId, targetName]);
    const { user, exportName } = await this.find(targetName, peer);
    try {
      return { attachment: await exports.attach(exportName, peer, disconnect, watch), user, targetName, nexus };
    } catch (error) {
      // Anything else can pass, as when a command holds the disk, and a running machine must keep trying.
      const status = error instanceof BootEndedError ? LoginStatus.removed : LoginStatus.unavailable;
      throw new LoginRefusal(status, messageOf(error));
    }
  }

  private async find(targetName: string, peer: Peer): Promise<Target> {
    try {
      const target = parseTargetName(targetName);
      await this.arrival.exports.describe(target.exportName, peer);
      return target;
    } catch (error) {
      if (error instanceof BootEndedError) throw new LoginRefusal(LoginStatus.removed, error.message);
      const statuses: Record<string, number> = { EPERM: LoginStatus.forbidden, EINVAL: LoginStatus.notFound };
      throw new LoginRefusal(statuses[codeOf(error) ?? ''] ?? LoginStatus.unavailable, messageOf(error));
    }
  }

  private stageFlags(next: number | undefined): number {
    return ((this.stage ?? 0) << 2) | (next === undefined ? 0 : Flag.transit | next);
  }

  private response(flags: number, text: Buffer, status = 0): Buffer {
    const { request } = this;
    const response = Buffer.alloc(HEADER_BYTES + text.length + paddingOf(text.length));
    const commandNumber = request.readInt32BE(At.commandNumber);
    response.set([Opcode.loginResponse, flags]);
    response.writeUIntBE(text.length, At.dataLength, 3);
    request.copy(response, At.initiatorSessionId, At.initiatorSessionId, At.taskTag + 4);
    response.writeInt32BE(this.statusNumber++, At.statusNumber);
    response.writeInt32BE(commandNumber, At.expectedCommandNumber);
    response.writeInt32BE((commandNumber + COMMAND_WINDOW - 1) | 0, At.maxCommandNumber);
    response.writeUInt16BE(status, At.loginStatus);
    text.copy(response, HEADER_BYTES);
    return response;
  }
}
