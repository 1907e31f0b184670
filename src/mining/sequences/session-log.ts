/** Where each field of a request lies among its `LOG_FIELDS` numbers. */
export const Logged = { client: 0, session: 1, seconds: 2, firstKey: 3, blocks: 4 } as const;
export const LOG_FIELDS = 5;

/** The requests since the last batch, in order. */
export interface LogBatch {
  readonly requests: Float64Array;
}

/** Each run of the miner reads the whole log. Waiting until this share of it is new keeps the total time linear. */
const MIN_NEW_SHARE = 1 / 16;

/**
 * Gathers requests into batches for the miner. It has no timer: a batch is sent by the first request after it is due.
 */
export class SessionLog {
  private readonly pending: Float64Array;
  private count = 0;
  private submitted = 0;
  private dueSeconds: number | undefined;

  constructor(
    private readonly settings: { readonly mineSeconds: number; readonly maxLogRequests: number },
    /** Not typed as a `Miner`, whose file imports this one through its learners. */
    private readonly miner: { readonly isBusy: boolean; submit(batch: LogBatch): unknown },
  ) {
    this.pending = new Float64Array(Math.ceil(settings.maxLogRequests / 2) * LOG_FIELDS);
  }

  /** `nowSeconds` differs from `seconds` for another server's request. */
  add(client: number, session: number, seconds: number, firstKey: number, blocks: number, nowSeconds = seconds): void {
    const { mineSeconds, maxLogRequests } = this.settings;
    const { pending } = this;
    this.dueSeconds ??= nowSeconds + mineSeconds;
    const due = nowSeconds >= this.dueSeconds && this.count > MIN_NEW_SHARE * Math.min(this.submitted, maxLogRequests);
    // A miner that lags keeps only the newest batch, so requests wait here for as long as there is room.
    if ((due && !this.miner.isBusy) || this.count * LOG_FIELDS === pending.length) {
      this.miner.submit({ requests: pending.slice(0, this.count * LOG_FIELDS) });
      this.submitted += this.count;
      this.count = 0;
      this.dueSeconds = nowSeconds + mineSeconds;
    }
    const at = this.count++ * LOG_FIELDS;
    pending[at + Logged.client] = client;
    pending[at + Logged.session] = session;
    pending[at + Logged.seconds] = seconds;
    pending[at + Logged.firstKey] = firstKey;
    pending[at + Logged.blocks] = blocks;
  }
}
