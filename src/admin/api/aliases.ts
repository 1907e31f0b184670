// The routes that run an operation under another path. Released ones keep their fields and answers for good.
import { flag, text, texts } from '../schemas.js';

type Fields = Record<string, unknown>;

interface Quirks {
  /** It ignores fields that it does not know, and takes 0 or "true" for a flag. */
  readonly isLoose?: boolean;
  /** For the fields that are not arguments of the operation, or differ from them. */
  readonly schemas?: Readonly<Record<string, object>>;
  readonly remark?: string;
  adds?(input: Fields): Fields;
  answer?(answer: Fields): object;
}

/**
 * A parameter of the path is named after its argument. Among the fields, `users=disks` gives an argument another name,
 * `!` makes it mandatory, and `changes.room` lies in the object `changes`.
 */
export type Alias = readonly [route: string, operation: string, fields?: string, quirks?: Quirks];

const DISKS = 'users=disks inRoom inGroup inClass all homes dryRun';
const PEOPLE = 'people inClass all dryRun';
const changes = (fields: string): string => fields.replace(/\w+/g, 'changes.$&');
const DISK_CHANGES = changes('group image volatile room quotaBytes addresses identities guarded signIn');
const DRAFT = { image: 'machine version addresses', group: 'machine version addresses fresh' };
const ENROLMENT = 'users=disks! numbers macs secondCard group image volatile room addresses guarded signIn dryRun';
const CLASS_LIST =
  'text base64 encoding columns headings skipBadRows directory join suspendLeavers suspendMissing mustChange';

const loose: Quirks = { isLoose: true };
const empty: Quirks = { ...loose, answer: () => ({}) };
const chore: Quirks = { answer: ({ disks, ...rest }) => ({ users: disks, ...rest }) };
const fromBackup: Quirks = { adds: () => ({ fromBackup: true }), remark: 'It goes by the last good backup.' };
const itsName: Quirks = { ...loose, answer: ({ snapshot }) => ({ snapshot }) };
const onlyAddresses: Quirks = { adds: ({ addresses }) => (addresses ? { identities: [] } : {}) };
const byRole: Quirks = {
  schemas: { user: text, role: { enum: ['home', 'system'] } },
  adds: ({ user, role }) => ({ [`${role}Disk`]: user }),
};
const integer = { type: 'integer' };

export const ALIASES: readonly Alias[] = [
  ['GET /api/users', 'disk list'],
  ['GET /api/connections', 'connections'],
  ['GET /api/users/:name/files', 'disk files', 'path snapshot volume fromBackup at'],
  ['POST /api/users/:name/rename', 'disk rename', 'to! force'],
  ['POST /api/users/:name/resize', 'disk resize', 'sizeBytes! force', { schemas: { sizeBytes: integer } }],
  ['POST /api/users/:disks/reset', 'disk reset', 'force', empty],
  ['POST /api/users/:name/snapshot', 'disk snapshot', 'snapshot', itsName],
  ['POST /api/users/:name/restore', 'disk restore', 'snapshot force dryRun', { ...loose, schemas: { dryRun: flag } }],
  ['POST /api/users/:name/restore-backup', 'disk restore', 'snapshot user at force dryRun', fromBackup],
  ['POST /api/users/:name/disconnect', 'disk disconnect', '', loose],
  ['POST /api/users/:name/compact', 'disk compact', '', empty],
  ['POST /api/users/:name/move', 'disk move', 'to', empty],
  ['POST /api/chores/reset', 'disk reset', `${DISKS} force`, chore],
  ['POST /api/chores/set', 'disk set', `${DISKS} force ${DISK_CHANGES}`, chore],
  ['POST /api/chores/snapshot', 'disk snapshot', `${DISKS} snapshot skipVolatile`, chore],
  ['POST /api/chores/delete', 'disk delete', `${DISKS} snapshot force`, chore],
  ['POST /api/chores/wake', 'machine wake', `${DISKS} to`, chore],
  ['POST /api/aside/:id/restore', 'aside restore', 'to force dryRun'],
  ['POST /api/aside/:id/delete', 'aside delete', 'dryRun'],
  ['GET /api/backup/runs', 'backups'],
  ['GET /api/backup/contents', 'backup contents', 'at'],
  ...(['image', 'group'] as const).flatMap((kind): Alias[] => [
    [`GET /api/${kind}s`, `${kind} list`],
    [`POST /api/${kind}s/:name/draft`, `${kind} draft`, DRAFT[kind], onlyAddresses],
    [`POST /api/${kind}s/:name/permit`, `${kind} permit`, '', loose],
    [`POST /api/${kind}s/:name/publish`, `${kind} publish`, 'note promote'],
    [`POST /api/${kind}s/:name/discard`, `${kind} discard`, 'force dryRun'],
    [`POST /api/${kind}s/:name/try`, `${kind} try`, 'version users=disks', loose],
    [`POST /api/${kind}s/:name/promote`, `${kind} promote`, 'version', loose],
    [`POST /api/${kind}s/:name/rollback`, `${kind} rollback`, '', loose],
    [`POST /api/${kind}s/:name/warm`, `${kind} warm`, 'version', loose],
  ]),
  ['GET /api/groups/:name/script', 'group script'],
  ['POST /api/groups/rebuild', 'group rebuild', 'groups promote'],
  ['GET /api/machines', 'machine list'],
  ['GET /api/machines/waiting', 'machine waiting'],
  ['POST /api/machines/enrol', 'machine enrol', ENROLMENT, { schemas: { users: { ...texts, minItems: 1 } } }],
  ['POST /api/machines/:mac/remove', 'machine remove', '', loose],
  ['GET /api/people', 'person list'],
  ['POST /api/people/add', 'person add', 'name! password! fullName class join homeBytes mustChange'],
  ['POST /api/people/import', 'person import', `${CLASS_LIST} class homeBytes resetPasswords keepPasswords dryRun`],
  ['POST /api/people/:name/password', 'person password', 'password! mustChange'],
  ['POST /api/people/:name/restore-backup', 'person restore', 'at dryRun'],
  ['POST /api/people/:people/give-disk', 'person give', 'user! role! force dryRun', byRole],
  ['POST /api/people/set', 'person set', `${PEOPLE} force ${changes('fullName class join leave homeBytes')}`],
  ['POST /api/people/give', 'person give', `${PEOPLE} group image persistent quotaBytes`],
  ['POST /api/people/delete', 'person delete', `${PEOPLE} force`],
  ['GET /api/edges', 'edge list'],
  ['POST /api/policy', 'policy set', 'policy!', loose],
  ['POST /api/shadows', 'policy shadow', 'policies!', loose],
  ['POST /api/recording/start', 'trace start', 'folder limitBytes', { ...loose, schemas: { limitBytes: integer } }],
  ['POST /api/recording/stop', 'trace stop', '', loose],
  ['POST /api/ab/start', 'ab start', 'a! b! share', loose],
  ['POST /api/ab/promote', 'ab promote', 'arm', loose],
  ['POST /api/ab/stop', 'ab stop', '', loose],
  ['POST /api/ab/status', 'ab status', 'id', { ...loose, schemas: { id: integer } }],
  ['POST /api/ab/list', 'ab list', '', loose],
];
