import type { Log } from '../errors.js';

const WINDOW_MS = 10_000;
const MAX_LINES = 100;

/** Lets each line through once in ten seconds, and a hundred in all, so that no client or fault can flood the log. */
export function throttled(write: Log): Log {
  const seen = new Set<string>();
  let unseen = 0;
  const endWindow = (): void => {
    if (unseen > 0) write(`${unseen} more lines were left out.`);
    seen.clear();
    unseen = 0;
  };
  return (line) => {
    if (seen.has(line)) return;
    if (seen.size === 0) setTimeout(endWindow, WINDOW_MS).unref();
    if (seen.size === MAX_LINES) {
      unseen++;
      return;
    }
    seen.add(line);
    write(line);
  };
}
