/** A result is used again for this many times as long as it took to find. */
const REST_FACTOR = 20;
/** Work that took longer than this is repeated in the background, while callers get the last result. */
const QUICK_MS = 250;

/**
 * Wraps costly work so that it runs for about a twentieth of the time at most, however many pages ask for it. In a
 * small store the result is always fresh, and in a large one it is somewhat old.
 */
export function paced<Result>(work: () => Promise<Result>): () => Promise<Result> {
  let last: { result: Result; tookMs: number; staleAtMs: number } | undefined;
  let running: Promise<Result> | undefined;
  const run = async (): Promise<Result> => {
    const startMs = performance.now();
    try {
      const result = await work();
      const tookMs = performance.now() - startMs;
      last = { result, tookMs, staleAtMs: performance.now() + Math.min(60_000, REST_FACTOR * tookMs) };
      return result;
    } catch (error) {
      // So that the next caller waits, and hears of it.
      last = undefined;
      throw error;
    }
  };
  return async () => {
    if (last && performance.now() < last.staleAtMs) return last.result;
    running ??= run().finally(() => {
      running = undefined;
    });
    if (!last || last.tookMs < QUICK_MS) return running;
    running.catch(() => {});
    return last.result;
  };
}
