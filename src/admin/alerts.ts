// Runs the administrator's commands when `status` would report trouble with the backup, damage or low space.
import { GlassdiskError, type Log, messageOf } from '../base/errors.js';
import { backupFindings, type Finding, type Status, spaceFindings } from '../server/status.js';
import type { Store } from '../store/store.js';
import { AlertShell, type AlertText } from './alert-shell.js';

const MINUTE_MS = 60_000;
const HOUR_MS = 60 * MINUTE_MS;
/** Lets the server start first, and keeps one that fails at every start from sending an alert each time. */
const FIRST_LOOK_MS = 5000;
const REMINDER_MS = 24 * HOUR_MS;
/** Trouble that is back within this time never ended, as when free space hovers at the limit. */
const OVER_AFTER_MS = HOUR_MS;
const FIRST_RETRY_MS = 5 * MINUTE_MS;
const LONGEST_RETRY_MS = HOUR_MS;

/** Only the look for damage goes through every disk. */
const TOPICS = {
  backup: { option: 'on-backup-trouble', restMs: MINUTE_MS / 2 },
  damage: { option: 'on-damage', restMs: 5 * MINUTE_MS },
  space: { option: 'on-low-space', restMs: MINUTE_MS / 2 },
} as const;

export type AlertTopic = keyof typeof TOPICS;
export type AlertCommands = Readonly<Partial<Record<AlertTopic, string>>>;
type Look = () => Promise<readonly Finding[]>;

export interface AlertTrial {
  readonly option: string;
  /** Follows "The command". Null if it succeeded. */
  readonly failure: string | null;
}

/** The commands of one server. Each topic has its own shell and timer, so that none waits for another. */
export class Alerts {
  private readonly alerts: Alert[];

  constructor(
    private readonly store: Store,
    commands: AlertCommands = {},
  ) {
    this.alerts = (Object.keys(TOPICS) as AlertTopic[]).flatMap((topic) => {
      const command = commands[topic];
      return command ? new Alert(topic, new AlertShell(topic, command), store.log) : [];
    });
  }

  watch(status: () => Promise<Status>): void {
    const looks: Record<AlertTopic, Look> = {
      backup: () => this.store.catalog.read(() => backupFindings(this.store)),
      damage: async () => (await status()).findings.filter(({ topic }) => topic === 'damage'),
      space: () => spaceFindings(this.store),
    };
    for (const alert of this.alerts) alert.watch(looks[alert.topic]);
  }

  async test(): Promise<AlertTrial[]> {
    if (this.alerts.length > 0) return Promise.all(this.alerts.map((alert) => alert.test()));
    throw new GlassdiskError(
      'The server has no command for alerts. Set on-backup-trouble, on-damage or on-low-space, and restart it.',
    );
  }

  stop(): void {
    for (const alert of this.alerts) alert.stop();
  }
}

/** Decides when one topic's command runs. */
export class Alert {
  /** The kinds of trouble that the command has been told of, and when each was last seen. */
  private readonly told = new Map<string, number>();
  private toldAtMs = 0;
  private retryAtMs = 0;
  private failedRuns = 0;
  private failedLooks = 0;
  private timer: NodeJS.Timeout | undefined;
  private isStopped = false;

  constructor(
    readonly topic: AlertTopic,
    private readonly shell: Pick<AlertShell, 'run' | 'close'>,
    private readonly log: Log,
  ) {}

  watch(look: Look, afterMs: number = FIRST_LOOK_MS): void {
    if (this.isStopped) return;
    const next = (): void => this.watch(look, TOPICS[this.topic].restMs);
    this.timer = setTimeout(() => this.check(look, performance.now()).finally(next), afterMs).unref();
  }

  async check(look: Look, nowMs: number): Promise<void> {
    const findings = (await this.find(look)).filter(({ level }) => level !== 'note');
    const kinds = findings.flatMap(kindsOf);
    const { told } = this;
    for (const kind of kinds) if (told.has(kind)) told.set(kind, nowMs);
    for (const [kind, seenAtMs] of told) if (nowMs - seenAtMs >= OVER_AFTER_MS) told.delete(kind);
    const isDue = kinds.some((kind) => !told.has(kind) || nowMs - this.toldAtMs >= REMINDER_MS);
    if (!isDue || nowMs < this.retryAtMs || this.isStopped) return;
    const waitMs = Math.min(FIRST_RETRY_MS * 2 ** this.failedRuns, LONGEST_RETRY_MS);
    if (await this.run(findings, ` It is tried again in ${waitMs / MINUTE_MS} minutes.`)) {
      this.failedRuns++;
      this.retryAtMs = nowMs + waitMs;
      return;
    }
    for (const kind of kinds) told.set(kind, nowMs);
    this.toldAtMs = nowMs;
    this.failedRuns = 0;
  }

  async test(): Promise<AlertTrial> {
    const { option } = TOPICS[this.topic];
    const text: AlertText = { level: 'test', message: `This is a test of ${option}.`, advice: 'Nothing needs doing.' };
    return { option, failure: (await this.run([text])) ?? null };
  }

  stop(): void {
    this.isStopped = true;
    clearTimeout(this.timer);
    this.shell.close();
  }

  /** Silence would pass for good news, so a look that fails twice in a row is trouble too. */
  private async find(look: Look): Promise<readonly Finding[]> {
    try {
      const findings = await look();
      this.failedLooks = 0;
      return findings;
    } catch (error) {
      const message = `Cannot check the store for ${TOPICS[this.topic].option}: ${messageOf(error)}`;
      if (!this.isStopped) this.log(message);
      const finding: Finding = { level: 'problem', topic: this.topic, message, advice: 'Run: glassdisk check' };
      return ++this.failedLooks > 1 ? [finding] : [];
    }
  }

  /** Gives the cause of a failure. The output may show the command's secrets, so only the log gets that. */
  private async run(texts: readonly AlertText[], then: string = ''): Promise<string | undefined> {
    const failure = await this.shell.run(texts);
    if (failure && !this.isStopped) {
      const printed = failure.output && ` Its last output was: ${failure.output}`;
      this.log(`The command of ${TOPICS[this.topic].option} ${failure.cause}.${then}${printed}`);
    }
    return failure?.cause;
  }
}

/** A size, count or time, but not the digits in a name. */
const FIGURE = /(?<![\w./-])\d[\d.,:-]*( ([KMGTPE]i)?B\b)?/g;

/** What stays the same while only figures change. Each name counts by itself, so that one more is news. */
function kindsOf({ level, message, names }: Finding): string[] {
  const kind = `${level} ${message.replace(FIGURE, '#')}`;
  return names?.map((name) => `${kind.split(': ')[0]} ${name}`) ?? [kind];
}
