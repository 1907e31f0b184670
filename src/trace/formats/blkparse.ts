import { GlassdiskError } from '../../errors.js';
import type { Op, Row } from '../row.js';
import { diskRow, type Format } from './format.js';
import { Clock, parseBytes } from './values.js';

/** Device, CPU, sequence number, time, process, action, and what was asked for. */
const EVENT = /^\s*(\d+),(\d+)\s+\d+\s+\d+\s+(\d+[.,]\d+)\s+\d+\s+([A-Za-z]{1,2})\s+(\S+)\s*(.*)$/;
const SUMMARY =
  /^\s*(CPU\d+ \(|Total \(|All \(|(PC )?(Reads?|Writes?) |IO unplugs|Throughput|Events \(|Skips:|Input file|\S+ \(\d+(, \.\.\.)?\)$|(Allocation|Dispatch|Completion) wait)/i;

/** The default text output of blkparse. A request passes through many events, and counts once, when it is queued. */
export const blkparse: Format = {
  name: 'blkparse',
  title: 'blkparse output',
  open([first]) {
    const [, , , firstTime] = EVENT.exec(first) ?? [];
    if (!firstTime) return undefined;
    const clock = new Clock(1, firstTime.includes(',') ? ',' : '.');
    const read = (line: string): Row | string => {
      const [, major, minor, time, action, flags, rest] = EVENT.exec(line) ?? [];
      if (!action && SUMMARY.test(line)) return 'summary lines';
      if (!action)
        throw new GlassdiskError("it is neither an event in blkparse's default format nor part of its summary");
      if (action.toUpperCase() !== 'Q') return 'events other than Q';
      const [, sector, sectors] = /^(\S+) \+ (\S+)/.exec(rest.replace(/\s+/g, ' ')) ?? [];
      const op = opOf(flags.toUpperCase(), sector !== undefined && sectors !== '0');
      if (!op && /^(\d+ \+ 0 |\d+ (\(.*\) )?)?\[/.test(rest)) return 'commands without data';
      if (!op) throw new GlassdiskError('the request has no SECTOR + COUNT');
      const [offset, length] =
        op === 'flush' ? [0, 0] : [parseBytes('sector', sector, 512), parseBytes('count', sectors, 512)];
      return diskRow(clock.secondsOf(time), `${major}:${minor}`, op, offset, length);
    };
    return {
      assumptions: ['time in s', 'offset and length in units of 512 bytes', 'one request for each Q event'],
      read,
    };
  },
};

function opOf(flags: string, hasData: boolean): Op | undefined {
  if (!hasData) return flags.startsWith('F') ? 'flush' : undefined;
  if (flags.includes('D')) return 'trim';
  if (flags.includes('W')) return 'write';
  // The kernel has no letter for writing zeroes.
  return flags.includes('R') ? 'read' : 'zero';
}
