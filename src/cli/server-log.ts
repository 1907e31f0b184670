// Where a server's faults and events go: standard error, as text or as one JSON object a line.
import type { Log, Note } from '../base/errors.js';
import { throttled } from '../base/throttled-log.js';
import type { ServeFlags } from './serve-options.js';

/** A room that boots at once makes several events for each machine. */
const MAX_EVENTS = 5000;

export function serverLog({ logFormat, logLevel = logFormat === 'json' ? 'info' : 'warn' }: ServeFlags): {
  log: Log;
  note: Note;
} {
  const write = (level: string, event: string, msg: string, fields: object = {}): void => {
    const time = new Date().toISOString();
    console.error(logFormat === 'json' ? JSON.stringify({ time, level, event, msg, ...fields }) : `${time} ${msg}`);
  };
  const log = throttled((line) => write('warn', 'fault', line));
  const noteOnce = throttled(
    (line, event = 'log', fields?: object) => write('info', event, line, fields),
    MAX_EVENTS,
    true,
  );
  return { log, note: logLevel === 'info' ? (event, line, fields) => noteOnce(line, event, fields) : () => {} };
}
