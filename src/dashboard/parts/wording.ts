// The server's messages are written for the command line. Where the page has a button or a field, it names that instead.

/** Of a disk, an image or a group. It does not take the full stop after it. */
const NAME = String.raw`\w(?:[\w.-]*[\w-])?`;
const BASE = '(?:image|group)';

/** By a pattern for what follows `glassdisk`. The first that fits counts. */
const COMMANDS: Readonly<Record<string, string>> = {
  [`disk set ${NAME} --allow RANGE`]: '“Change”, and its field “Allowed addresses”',
  [`disk set ${NAME} --quota SIZE`]: '“Change”, and its field “Quota”',
  [`disk set ${NAME} --guarded`]: '“Change”, and its field “Starts with”',
  [`disk set ${NAME}\\.* --room ROOM`]: '“Change”, and its field “Room”',
  'disk set NAME(?! --)': '“Change” under Room',
  'person set NAME --home SIZE': '“Change” under People, and its field “Size of home”',
  'person add NAME': '“Add person” under People',
  'disk reset NAME': '“Reset” under Room',
  [`disk reset (${NAME})`]: '“Reset” on the page of $1',
  [`disk restore (${NAME}) ${NAME}`]: '“Restore” on the page of $1',
  [`exam end (${NAME})`]: '“End and collect” or “Download the work” of $1 under Exams',
  [`exam delete (${NAME})`]: '“Delete” of $1 under Exams',
  'aside list': '“Set aside” under Backups',
  [`aside restore ${NAME}(?: NAME)?`]: '“Bring back” under Backups',
  'repair(?! [A-Z-])': '“Repair”',
  'machine waiting': '“Enrol” under Room',
  [`group draft (${NAME}) --fresh`]: '“Begin draft” of $1 under Images, with “Start afresh”',
  [`${BASE} draft ${NAME}(?! --)`]: '“Begin draft” under Images',
  [`group rebuild (${NAME})`]: '“Rebuild” of $1 under Images',
  [`image prepare (${NAME})`]: '“Prepare” of $1 under Images',
  'group rebuild': '“Rebuild groups” under Images',
  [`${BASE} publish ${NAME}`]: '“Publish” under Images',
  [`${BASE} discard ${NAME}`]: '“Discard” under Images',
  [`${BASE} permit ${NAME}`]: '“Allow one boot” under Images',
  [`${BASE} promote ${NAME}(?: \\d+)?`]: '“Promote” under Images',
  [`${BASE} try ${NAME} \\d+ DISK\\.\\.\\.`]: '“Try” under Images',
  [`image updates(?: ${NAME} --log)?`]: '“Log” under Images',
  [`image schedule ${NAME}(?! --)`]: '“Schedule” under Images',
  [`image finish-update ${NAME}`]: '“Give to everyone” under Images',
  'ab start A B': '“Start A/B” under Cache',
  'ab promote or ab stop': '“Promote A”, “Promote B” or “Stop” under Cache',
  'ab promote a': '“Promote A” or “Promote B” under Cache',
  'policy set (\\S*[^\\s.])': '“Switch” to $1 under Cache',
};

/** By a pattern for what follows `--`. */
const FLAGS: Readonly<Record<string, string>> = {
  'no-headings --columns ([\\w=,]*[\\w=])': '“$1” in “Columns”, with “The list has no headings”',
  'columns (\\w+=(?:[\\w=,]*[\\w=])?)': '“$1” in “Columns”',
  'columns a number': 'a number in “Columns”',
  columns: '“Columns”',
  'no-headings': '“The list has no headings”',
  encoding: '“Encoding”',
  'skip-bad-rows': '“Leave out rows that are wrong”',
  'reset-passwords': '“Also give new passwords to people who are here already”',
  directory: '“The directory checks the passwords of new people”',
  'suspend-leavers': '“Suspend those whom it marks as leavers”',
  'suspend-missing': '“Suspend those who are missing from its classes”',
  'group or --image': '“System”',
  'in-class, --in-room or names': 'a class or a room',
  volatile: '“Volatile”',
  volume: '“Volume”',
  to: '“Send to”',
  at: '“Backup of”',
};

const RULES = [
  ...Object.entries(COMMANDS).map(([pattern, words]) => [`"?glassdisk ${pattern}(?![\\w-])"?`, words]),
  // The flags of a command that the page lacks stay with it.
  ...Object.entries(FLAGS).map(([pattern, words]) => [`(?<!glassdisk [^.,]*|[^ ])--${pattern}(?![\\w-])`, words]),
].map(([pattern, words]) => [new RegExp(pattern, 'g'), words] as const);

export function inPageWords(message: string): string {
  if (!/glassdisk |--/.test(message)) return message;
  const named = RULES.reduce((text, [pattern, words]) => text.replace(pattern, words), message);
  if (named === message) return message;
  return named.replace(/\b(run:?|add|give) (?=“|a number in “)/gi, (verb) => (/^[A-Z]/.test(verb) ? 'Use ' : 'use '));
}
