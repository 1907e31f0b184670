// Starts a server's updates, on their schedule or when asked. Each is the command `image update` in a process of its own,
// so that its copying and its guests run at a low priority, and not in the event loop. They take turns with
// the server's other guests, since each takes memory and a processor from it.
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { GlassdiskError, messageOf } from '../../base/errors.js';
import { nextTime } from '../../base/weekly.js';
import { abandonUpdates, busyError, CUT_OFF, isUpdating } from '../../netboot/updates/running.js';
import type { UpdateOptions } from '../../netboot/updates/update-image.js';
import { changeUpdates, updatesOf } from '../../store/catalog/rollouts/updates.js';
import type { Outcome } from '../../store/operations/operation.js';
import type { Store } from '../../store/store.js';

/** The same from src and from dist. */
const COMMAND = fileURLToPath(new URL('../../../dist/cli/bin.cjs', import.meta.url));
/** Enough of the command's output for its error. */
const KEPT_CHARACTERS = 4096;

export class UpdateRunner {
  private child: ChildProcess | undefined;
  private running: { work: Promise<unknown>; refusal: () => Error } | undefined;
  private isStopped = false;

  constructor(private readonly store: Store) {}

  get isBusy(): boolean {
    return this.running !== undefined || isUpdating(this.store);
  }

  /** Clears up after an update that was killed, and runs one that is due. One whose time was missed is due at once. */
  async runDue(now: Date): Promise<void> {
    const { store } = this;
    const { catalog } = store;
    const all = await catalog.read(() => catalog.images().map(({ name }) => ({ name, ...updatesOf(catalog, name) })));
    if (all.some(({ last }) => last?.state === 'running') && !this.isBusy) {
      await catalog.write(() => this.isBusy || abandonUpdates(store, CUT_OFF));
      await store.sweep();
    }
    const due = all.find(
      ({ schedule: { weekly }, dueAfter = 0 }) => weekly && nextTime(weekly, new Date(dueAfter)) <= now,
    );
    if (!due || this.isBusy) return;
    const { name, dueAfter } = due;
    const startedAt = now.toISOString();
    await this.alone(async () => {
      // First, so that an update which brings the host down is not begun again at every start.
      await catalog.write(() => changeUpdates(catalog, name, { dueAfter: startedAt }));
      try {
        store.note('update', (await this.runCommand(name, {})).report.join(' '), { image: name });
      } catch (error) {
        store.log(`The image ${name} was not updated. ${messageOf(error)}`);
        await catalog.write(() => {
          if (this.isStopped) changeUpdates(catalog, name, { dueAfter });
          // The command may have failed before it could note anything.
          else if (updatesOf(catalog, name).last?.startedAt === due.last?.startedAt)
            changeUpdates(catalog, name, { last: { startedAt, state: 'failed', message: messageOf(error) } });
        });
      }
    });
  }

  /** A weekly update that this ends is begun again by the next server. */
  async stop(): Promise<void> {
    this.isStopped = true;
    this.child?.kill();
    await this.running?.work.catch(() => {});
  }

  /** Refuses `work` while another guest runs. `refusal` is what others are told meanwhile. */
  alone<Result>(work: () => Promise<Result>, refusal = busyError): Promise<Result> {
    if (this.isBusy) return Promise.reject((this.running?.refusal ?? busyError)());
    const running = work().finally(() => {
      this.running = undefined;
    });
    this.running = { work: running, refusal };
    return running;
  }

  /** Call it `alone`. `signal` ends it. */
  async runCommand(image: string, { promote, timeoutSeconds, signal }: UpdateOptions): Promise<Outcome> {
    if (this.isStopped) throw new GlassdiskError('The server is stopping.');
    const flags = [
      promote === false ? ['--no-promote'] : [],
      timeoutSeconds ? ['--timeout', `${timeoutSeconds}s`] : [],
    ];
    const words = ['--store', this.store.folder, 'image', 'update', ...flags.flat(), '--', image];
    const child = spawn(process.execPath, [COMMAND, ...words], { stdio: ['ignore', 'pipe', 'pipe'] });
    const end = (): boolean => child.kill();
    let lastOutput = '';
    this.child = child;
    signal?.addEventListener('abort', end);
    child.stderr.setEncoding('utf8').on('data', (more: string) => {
      lastOutput = (lastOutput + more).slice(-KEPT_CHARACTERS);
    });
    const [report, [status]] = await Promise.all([text(child.stdout), once(child, 'close')]).finally(() =>
      signal?.removeEventListener('abort', end),
    );
    if (status === 0) return { report: report.trimEnd().split('\n') };
    throw new GlassdiskError(
      /^glassdisk: (.*)\n$/m.exec(lastOutput.slice(lastOutput.lastIndexOf('glassdisk: ')))?.[1] ?? CUT_OFF,
    );
  }
}
