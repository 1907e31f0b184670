import { GlassdiskError } from '../../errors.js';
import { OPS, type Row } from '../row.js';
import type { Format } from './format.js';
import { Clock, parseBytes } from './values.js';

const ENTRY = /^\s*(\d{4}-\d\d-\d\d \d\d:\d\d:\d\d\.\d+)\s+(?:connection=(\d+)\s+)?((?:\.\.\.)?[A-Za-z]+)\b(.*)$/i;

/** What nbdkit's log filter writes. */
export const nbdkit: Format = {
  name: 'nbdkit',
  title: "a log of nbdkit's log filter",
  open(lines) {
    if (!ENTRY.test(lines[0]) || !lines.some((line) => /connection=\d|thread_model=/i.test(line))) return undefined;
    const clock = new Clock(1);
    /** Connections are numbered anew in each run of a log that was appended to. */
    let run = 0;
    const exportNames = new Map<string, string>();
    const read = (line: string): Row | string => {
      const [, time, connection, word, rest] = ENTRY.exec(line) ?? [];
      if (!word) throw new GlassdiskError('it does not start with a date, a time and an action');
      const action = word.toLowerCase();
      const field = (name: string): string | undefined => new RegExp(`\\s${name}=("[^"]*"|\\S+)`, 'i').exec(rest)?.[1];
      if (action === 'ready') run++;
      if (action === 'connect') exportNames.set(connection, field('export')?.replace(/^"|"$/g, '') ?? '');
      if (action === 'disconnect') exportNames.delete(connection);
      const op = OPS.find((known) => known === action);
      if (!op || !connection) return action.startsWith('...') ? 'completions' : 'other events';
      if (!rest.trimEnd().endsWith('...')) throw new GlassdiskError('the request is cut short');
      const [offset, length] = ['offset', 'count'].map((name) =>
        op === 'flush' ? 0 : parseBytes(name, field(name) ?? ''),
      );
      const session = run > 1 ? `${run}.${connection}` : connection;
      const layer = `system/${exportNames.get(connection) || 'disk'}`;
      return { seconds: clock.secondsOf(time), client: `connection-${session}`, session, op, layer, offset, length };
    };
    return { assumptions: ['offset and length in bytes', 'each connection a machine, and each export an image'], read };
  },
};
