// What an operation declares, and how one is run. `cli/operation-commands.ts` and `admin/api/operation-routes.ts` derive
// the rest.
import type { Log } from '../base/errors.js';
import type { WaitingMachines } from '../netboot/machines/waiting.js';
import type { KeptPasswords } from '../people/class-lists/kept-passwords.js';
import type { DiskServer } from '../server/disk-server.js';
import { dryRunOutcome, type Outcome } from '../store/operations/operation.js';
import { overriding } from '../store/seen.js';
import type { Store } from '../store/store.js';
import type { OnProgress } from '../vdisk/extent-stream.js';
import { type Arguments, flag, type InputOf } from './arguments.js';
import { type Allowance, limitTo, type Teacher } from './teachers.js';

/** What only a command has. An operation looks at it where a command and a request must differ. */
export interface Terminal {
  readPassword(name: string): Promise<string>;
  readNewPassword(name: string): Promise<string>;
  /** Reports a step that stands even if a later one fails. */
  print(outcome: Outcome): void;
  /** The configuration file, and the files that it names. */
  configuredFiles(): string[];
}

/** What only the server's own thread has. */
export interface Live {
  /** Without the checks of `seen`. */
  readonly store: Store;
  readonly server: DiskServer;
  readonly waiting: WaitingMachines;
  readonly passwords: KeptPasswords;
  /** Aborts when the server stops. */
  readonly stopping: AbortSignal;
  /** For work that ends when `stopping` aborts, and must then clean up. */
  finishBeforeStop(work: Promise<unknown>): void;
  hasCallerHungUp(): boolean;
  onceAnswered(then: () => void): void;
}

/** Its names are those of the options that the functions in `store/operations` take, so it can be passed to them. */
export interface Context {
  readonly store: Store;
  readonly dryRun?: boolean;
  readonly confirm?: (consequence: string) => Promise<void>;
  readonly onProgress?: OnProgress;
  /** A remark beside the answer: on standard error, or in the answer's `notes`. */
  readonly note: Log;
  readonly terminal?: Terminal;
  readonly live?: Live;
}

/** One that `creates` makes the store if there is none, and one that `reads-elsewhere` does not miss it. */
export type Effect = 'reads' | 'reads-elsewhere' | 'changes' | 'creates';

/** The parts of an answer that the command line and the API act on. */
export interface Answered extends Partial<Outcome> {
  /** Some of the work failed. The report is still given. */
  readonly failure?: string;
}

export interface Operation<Declared extends Arguments = Arguments, Answer = unknown> {
  /** The words of its command, and so the path of its route. */
  readonly name: string;
  readonly alias?: string;
  readonly summary: string;
  readonly description?: string;
  /** Each is what follows the name in a command: by default, nothing. With an empty list, there is no command. */
  readonly examples: readonly string[];
  readonly arguments: Declared;
  /** By default, it `changes`. All but reading goes in the log of changes. */
  readonly effect: Effect | ((input: InputOf<Declared>) => Effect);
  /** It calls `confirm` before data is lost. That gives it `--yes`, and a dry run that ends at the question. */
  readonly asks?: boolean;
  /** Where `dryRun` is set, it returns a fuller plan before it asks. */
  readonly plans?: boolean;
  /** The server runs it in a thread, as it reads what users have crafted or uses the catalog outside `read` and `write`. */
  readonly inThread?: boolean | ((input: InputOf<Declared>) => boolean);
  /** It is never a job, since that keeps only the report. */
  readonly hasSecretAnswer?: boolean;
  /** Opens it to teachers, and says what they may give for which arguments. They are refused any other. */
  readonly teachers?: { readonly [Name in keyof Declared]?: Allowance };
  /** Why it has no route, where its arguments do not say. */
  readonly noRoute?: string;
  /** What the API answers with, where that is more than a report or what `--json` prints. */
  readonly answers?: string;
  run(input: InputOf<Declared>, context: Context): Promise<Answer>;
  /** What the command prints, where that is not the report. */
  show?(answer: Answer, input: InputOf<Declared>, store: Store): string;
  /** What `--json` prints. By default, the whole answer of one that `reads` and has `show`. */
  json?(answer: Answer): unknown;
}

export type Input = InputOf<Arguments>;

const DRY_RUN = flag('--dry-run', 'say what would be done, and do nothing');

type Defaulted = 'examples' | 'arguments' | 'effect';

export function operation<Declared extends Arguments, Answer>(
  given: Omit<Operation<Declared, Answer>, Defaulted> & Partial<Pick<Operation<Declared, Answer>, Defaulted>>,
): Operation {
  const json = given.effect === 'reads' && given.show ? (answer: unknown) => answer : undefined;
  const all = { ...given.arguments, ...((given.asks || given.plans) && { dryRun: DRY_RUN }) };
  return { examples: [''], effect: 'changes', json, ...given, arguments: all } as unknown as Operation;
}

export function effectOf({ effect, plans }: Operation, input: Input): Effect {
  const real = typeof effect === 'function' ? effect(input) : effect;
  if (!input.dryRun) return real;
  // A plan can be made for a store that is yet to be created.
  return real === 'creates' && plans ? 'reads-elsewhere' : 'reads';
}

export const isChange = (operation: Operation, input: Input): boolean =>
  !effectOf(operation, input).startsWith('reads');

/** Undefined if it has a route. */
export function whyNoRoute({ noRoute, arguments: declared }: Operation): string | undefined {
  const needsHost = Object.values(declared).some((each) => each.isOnHost && each.isRequired && !each.hasStandIn);
  return noRoute ?? (needsHost ? 'It needs a path on the host.' : undefined);
}

export async function perform(operation: Operation, input: Input, context: Context): Promise<unknown> {
  const dryRun = input.dryRun === true;
  if (!dryRun) return operation.run(input, { ...context, dryRun });
  let plan: string | undefined;
  const confirm = async (consequence: string): Promise<never> => {
    plan ??= consequence;
    throw new Error('This is a dry run.');
  };
  // It ends with its own plan, or at its first question, or at its first write: whichever comes first.
  const write = (): Promise<never> => confirm('This would go ahead without a question.');
  const { catalog } = context.store;
  const store = overriding(context.store, {
    catalog: overriding(catalog, { read: (queries) => catalog.read(queries), write }),
    addLayers: write,
  });
  return operation.run(input, { ...context, store, dryRun, confirm }).catch((error) => {
    if (plan === undefined) throw error;
    return dryRunOutcome([plan]);
  });
}

/** Runs an operation for the API. Its notes go in its answer. */
export async function performForApi(
  operation: Operation,
  given: Input,
  { teacher, ...context }: Omit<Context, 'note'> & { readonly teacher: Teacher | undefined },
): Promise<unknown> {
  const rules = { allowed: operation.teachers, onlyReads: !isChange(operation, { ...given, dryRun: false }) };
  const { input, store } = teacher
    ? await limitTo(teacher, rules, given, context.store)
    : { input: given, store: context.store };
  const notes: string[] = [];
  const answer = await perform(operation, input, { ...context, store, note: (line) => notes.push(line) });
  return notes.length > 0 ? { ...(answer as object), notes } : answer;
}
