import { GlassdiskError } from '../../errors.js';
import type { Op, Row } from '../row.js';
import { diskRow, type Format, UNTIMED, UNTIMED_STEP_SECONDS } from './format.js';
import { badValue, Clock, parseBytes } from './values.js';

const HEADER = /^\s*fio version ([23]) iolog\s*$/i;
const OPS = new Map<string, Op>([
  ['read', 'read'],
  ['write', 'write'],
  ['trim', 'trim'],
  ['sync', 'flush'],
  ['datasync', 'flush'],
  ['sync_file_range', 'flush'],
]);

/** What fio's write_iolog writes. Version 3 has a time at the start of each line, and version 2 may have waits. */
export const fio: Format = {
  name: 'fio',
  title: 'an fio iolog',
  open([first]) {
    const version = HEADER.exec(first)?.[1];
    if (!version) return undefined;
    const clock = version === '3' ? new Clock(1e6) : undefined;
    let untimedSeconds = 0;
    const read = (line: string): Row | string => {
      if (HEADER.test(line)) return 'header lines';
      const words = line.trim().split(/\s+/);
      const time = clock && (words.shift() as string);
      if (/^(add|open|close)$/i.test(words.at(-1) ?? '')) return 'file actions';
      const [action, offset, length] = words.splice(-3);
      if (words.length === 0)
        throw new GlassdiskError(`it is not of the form ${clock ? 'TIME ' : ''}FILE ACTION OFFSET LENGTH`);
      if (action.toLowerCase() === 'wait') {
        untimedSeconds += parseBytes('wait', offset) / 1e6;
        return 'waits';
      }
      const op = OPS.get(action.toLowerCase());
      if (!op) throw badValue('action', action, `is none of: ${[...OPS.keys()].join(', ')}`);
      const seconds = clock?.secondsOf(time as string) ?? untimedSeconds;
      untimedSeconds += UNTIMED_STEP_SECONDS;
      const range = op === 'flush' ? [0, 0] : [parseBytes('offset', offset), parseBytes('length', length)];
      return diskRow(seconds, words.join(' '), op, range[0], range[1]);
    };
    return { assumptions: [clock ? 'time in us' : `${UNTIMED}, plus any waits`, 'offset and length in bytes'], read };
  },
};
