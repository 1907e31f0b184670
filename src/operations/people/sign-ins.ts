// Who sat where, and when.
import { GlassdiskError } from '../../base/errors.js';
import { printable } from '../../base/names.js';
import { shortTime } from '../../base/times.js';
import { EVENTS } from '../../people/sign-ins/day-files.js';
import { listSignIns } from '../../people/sign-ins/listing.js';
import { DEFAULT_KEPT_DAYS, keepSignIns, keptDaysOf } from '../../people/sign-ins/retention.js';
import { choice, count, days, text, texts } from '../arguments.js';
import { table } from '../display.js';
import { operation } from '../operation.js';

const DEFAULT_COUNT = 200;
/** The server's event loop has to put the answer together. */
const MAX_COUNT_OF_A_REQUEST = 5000;

export const SIGN_INS = [
  operation({
    name: 'sign-ins',
    summary: 'list who signed in and out at which machine, and the runs of wrong passwords',
    examples: ['', 'pupil1 --json', "--machine pc1 --since '2027-01-31 09:00' --until '2027-01-31 10:00'"],
    arguments: {
      people: texts('[names...]'),
      inClass: text('--in-class <class>', 'only the people who are in this class now'),
      machine: text('--machine <name>', 'only at the machine that had this name then'),
      inRoom: text('--in-room <room>', 'only at the machines that were in this room then'),
      event: choice('--event <event>', 'only this kind of entry', EVENTS),
      since: text('--since <date>', "from this day or time on, such as 2027-01-31 or '2027-01-31 14:00'"),
      until: text('--until <date>', 'up to the end of this day or time'),
      last: count('--last <count>', `how many of the latest to list (default: ${DEFAULT_COUNT})`),
    },
    effect: 'reads',
    teachers: {
      people: 'pupils',
      inClass: 'class',
      machine: 'any',
      inRoom: 'any',
      event: 'any',
      since: 'any',
      until: 'any',
      last: 'any',
    },
    async run({ last = DEFAULT_COUNT, ...filter }, { store, terminal, note }) {
      if (!terminal && last > MAX_COUNT_OF_A_REQUEST)
        throw new GlassdiskError(`A request gets ${MAX_COUNT_OF_A_REQUEST} entries at most. Ask for a shorter time.`);
      const entries = await listSignIns(store, { ...filter, last });
      if (terminal && entries.length === last) note(`These are the last ${last}. For more, give --last.`);
      return entries;
    },
    show: (entries, _, { catalog }) =>
      table(entries, `No such sign-ins are on record. They are kept for ${keptDaysOf(catalog)} days.`, {
        TIME: ({ time }) => shortTime(time),
        PERSON: ({ person }) => printable(person ?? '-'),
        MACHINE: ({ machine }) => printable(machine),
        ROOM: ({ room }) => printable(room ?? '-'),
        EVENT: ({ what }) => printable(what),
      }),
  }),
  operation({
    name: 'person keep-sign-ins',
    summary: `set for how many days sign-ins are kept: ${DEFAULT_KEPT_DAYS} at first, or 0 to record none`,
    examples: ['30'],
    arguments: { days: days('<days>') },
    effect: 'creates',
    asks: true,
    noRoute: 'A stolen password must not be able to destroy the log of sign-ins.',
    run: ({ days }, context) => keepSignIns(context.store, days, context),
  }),
];
