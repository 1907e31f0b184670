// Shuts machines down through their agents, and names those that stay on.
import { listLine, printable } from '../../base/names.js';
import type { AskingMachines } from '../../netboot/machines/asking.js';
import { draftsIn } from '../../store/catalog/drafts.js';
import { isMachineInExam } from '../../store/catalog/exams.js';
import { signInAt } from '../../store/catalog/sign-ins.js';
import type { Outcome } from '../../store/operations/operation.js';
import type { OrderResult } from '../../store/running-server.js';
import type { Store } from '../../store/store.js';

export const DEFAULT_WARNING_MINUTES = 5;
const CONFIRMATION_MS = 20_000;
const MAX_CAUSE_LENGTH = 200;

/** Each machine's report is one of these. */
type Fate = 'ordered' | 'unwarned' | 'none' | 'off' | 'exam' | 'asking' | 'unreachable' | 'unconfirmed' | 'failed';

export interface ShutDownOutcome extends Outcome {
  readonly machines: Readonly<Record<string, Fate>>;
}

/** Leaves the machines of an exam alone, unless `evenInExam`. */
export async function shutDown(
  store: Store,
  asking: AskingMachines,
  machines: readonly string[],
  minutes: number | 'cancel',
  evenInExam = false,
): Promise<ShutDownOutcome> {
  const { catalog, server } = store;
  const connected = await server.connectedUsers();
  const running = await catalog.read(() => {
    const lent = new Map(draftsIn(catalog).map(({ borrower, user }) => [borrower, user]));
    const disksAt = (name: string): (string | undefined)[] => [name, lent.get(name), signInAt(catalog, name)?.system];
    return machines.filter((name) => disksAt(name).some((disk) => disk !== undefined && connected.has(disk)));
  });
  const isSpared = (name: string): boolean => minutes !== 'cancel' && !evenInExam && isMachineInExam(catalog, name);
  const spared = await catalog.read(() => running.filter(isSpared));
  const order = { verb: 'shut-down', args: [`${minutes}`], waitMs: CONFIRMATION_MS };
  const results = new Map(
    Object.entries(await server.order({ machines: running.filter((name) => !spared.includes(name)) }, order)),
  );
  const fates = machines.map(
    (name) => [name, spared.includes(name) ? 'exam' : fateOf(results.get(name), asking.addressOf(name))] as const,
  );
  const lines = (words: Partial<Record<Fate, string>>): string[] =>
    Object.entries(words).flatMap(([fate, heading]) => {
      const names = fates.flatMap(([name, each]) => (each === fate ? name : []));
      return listLine(heading, names);
    });
  const when = minutes === 0 ? 'now' : `in ${minutes} min`;
  const warnings = [
    ...lines({
      unwarned: `Shutting down ${when}, but their desktop could not show the warning`,
      exam: 'Left on, since they are in an exam',
      ...(minutes !== 'cancel' && {
        asking: 'Still on, since nothing reaches a machine at its sign-in prompt',
        unreachable: 'Still on, since they take no orders, as while they start or in a SAN boot',
      }),
      unconfirmed: 'Told, but have not answered',
    }),
    ...[...results].flatMap(([name, { outcome, output }]) =>
      outcome === 'failed' ? `It failed at ${name}: ${printable(output.trim().slice(-MAX_CAUSE_LENGTH))}` : [],
    ),
  ];
  const done = lines(
    minutes === 'cancel'
      ? { ordered: 'Cancelled', none: 'Were not shutting down', unreachable: 'Cannot be reached', off: 'Already off' }
      : { ordered: `Shutting down ${when}`, off: 'Already off' },
  );
  return { machines: Object.fromEntries(fates), report: [...done, ...warnings], warnings };
}

function fateOf(result: OrderResult | undefined, askingAt: string | undefined): Fate {
  if (askingAt !== undefined && (result?.outcome ?? 'unreachable') === 'unreachable') return 'asking';
  if (!result) return 'off';
  const { outcome, output } = result;
  if (outcome === 'done') return (['unwarned', 'none'] as const).find((word) => output.includes(word)) ?? 'ordered';
  return outcome === 'sent' ? 'unconfirmed' : outcome;
}
