// Records sessions of the recipe's desktop in QEMU as one trace. record-sessions.sh runs this.
import { join } from 'node:path';
import { convertTrace } from '../src/trace/convert.js';
import { TraceReader } from '../src/trace/reader.js';
import type { Row } from '../src/trace/row.js';
import { addSeat, DesktopSession, type Seat } from './boot-test/desktop-session.js';
import { Lab, USUAL_PORTS } from './boot-test/lab.js';
import { addCard, buildRoom, ROOM_NETWORK } from './boot-test/room.js';

/** Each name is in the title or the class of the program's window. */
const PROGRAMS = {
  firefox: 'firefox-esr /usr/share/common-licenses/GPL-3',
  writer: 'libreoffice --writer',
  calc: 'libreoffice --calc',
  impress: 'libreoffice --impress',
  gimp: 'gimp /usr/share/backgrounds/xfce/xfce-blue.jpg',
  inkscape: 'inkscape /usr/share/backgrounds/xfce/xfce-leaves.svg',
  vlc: 'vlc --no-qt-privacy-ask',
  geany: 'geany lesson.py',
  thunar: 'thunar /usr/share/backgrounds/xfce',
  mousepad: 'mousepad notes.txt',
  terminal: 'xfce4-terminal',
} as const;

/** The first is that of pc1, and so on. */
const SESSIONS: readonly (readonly (keyof typeof PROGRAMS)[])[] = [
  ['firefox', 'writer', 'thunar'],
  ['gimp', 'impress', 'mousepad'],
  ['calc', 'firefox', 'geany', 'terminal'],
  ['inkscape', 'gimp', 'thunar'],
  ['vlc', 'writer', 'calc', 'mousepad'],
  ['geany', 'terminal', 'vlc', 'firefox'],
];

async function play(seat: Seat): Promise<void> {
  const session = new DesktopSession(seat);
  await session.signIn();
  console.log(`pc${seat.number}: ${session.linkMib} MiB on the link with a settled desktop`);
  for (const name of SESSIONS[seat.number - 1]) {
    await session.open(name, PROGRAMS[name]);
    console.log(`pc${seat.number}: ${session.linkMib} MiB after ${name}`);
  }
  await session.logOut();
  console.log(`pc${seat.number}: ${session.linkMib} MiB in all`);
}

/** Both disks' rows, named for the session's programs, and timed from its first request. */
function rowsOf(number: number, recorded: readonly Row[]): Row[] {
  const rows = recorded.filter(({ client }) => client === `pc${number}` || client === `home.pupil${number}`);
  return rows.map((row) => ({
    ...row,
    seconds: row.seconds - rows[0].seconds,
    session: SESSIONS[number - 1].join('+'),
    // The rest is a layer's random id.
    layer: row.layer.replace(/\.\w+$/, ''),
  }));
}

const [build, path, ...chosen] = process.argv.slice(2);
const numbers = chosen.length > 0 ? [...new Set(chosen.map(Number))] : SESSIONS.map((_, index) => index + 1);
if (numbers.some((number) => !SESSIONS[number - 1])) {
  console.error(`The sessions are numbered from 1 to ${SESSIONS.length}. Got: ${chosen.join(' ')}`);
  process.exit(1);
}
process.setMaxListeners(0);
process.on('SIGINT', () => process.exit(130));

await buildRoom();
const lab = Lab.withImage(build);
for (const number of numbers) addSeat(lab, number);
const server = await lab.serve([...USUAL_PORTS, '--record']);
const waiting = [...numbers];
await Promise.all(
  [ROOM_NETWORK, addCard('card2')].map(async (network) => {
    for (let number = waiting.shift(); number; number = waiting.shift()) await play({ number, network });
  }),
);
await server.stop();

const recorded: Row[] = [];
await new TraceReader(join(lab.store, 'traces')).forEach((row) => void recorded.push(row));
const rows = numbers.flatMap((number) => rowsOf(number, recorded)).sort((a, b) => a.seconds - b.seconds);
await convertTrace({ forEach: async (visit) => rows.forEach(visit) }, path, true);
console.log(`Wrote ${rows.length} rows to ${path}`);
