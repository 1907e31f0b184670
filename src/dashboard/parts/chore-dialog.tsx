// The dialog of every chore: its fields, then what its dry run says, and then the change itself.
import type { VNode } from 'preact';
import { useId, useLayoutEffect, useRef, useState } from 'preact/hooks';
import { messageOf } from '../../base/errors.js';
import { someOf } from '../../base/names.js';
import { TickField, valuesOf } from './fields.js';
import type { Chore, Values } from './lab.js';
import type { Messages } from './messages.js';
import { isWorse, marksFor, type Plan, planOf } from './plan.js';
import { refresh } from './polling.js';
import { Button, Failure, Lines } from './widgets.js';

/** Longer reports can be scrolled. */
const SHORT_REPORT_LINES = 8;

interface Props {
  readonly chore: Chore;
  readonly messages: Messages;
  onClose(): void;
}

export function ChoreDialog({ chore, messages, onClose }: Props): VNode {
  const dialog = useRef<HTMLDialogElement>(null);
  const titleId = useId();
  const [plan, setPlan] = useState<Plan>();
  const [marks] = useState(() => marksFor(chore));
  const [failure, setFailure] = useState<string>();
  const [isBusy, setBusy] = useState(false);
  const close = (): void => dialog.current?.close();
  const { running = [], losers = [] } = plan ?? {};

  const attempt = async (step: () => Promise<void>): Promise<void> => {
    if (isBusy) return;
    setFailure(undefined);
    setBusy(true);
    await step().catch((error) => {
      if (dialog.current?.open) setFailure(messageOf(error));
      else messages.complain(chore.title, messageOf(error));
      // The cause may be a page that is out of date.
      refresh();
    });
    setBusy(false);
  };
  const finish = async ({ change, seen, warnings }: Plan, force?: boolean): Promise<void> => {
    const done = [change.done, ...warnings.slice(0, 1), ...(warnings.length > 1 ? ['Details has more.'] : [])].join(
      ' ',
    );
    await messages.perform(chore.title, { ...change, body: { force, ...change.body, seen }, done });
    chore.onAccepted?.();
    close();
  };
  const prepare = async (values: Values): Promise<void> => {
    const first = await planOf(chore, await chore.change(values), await marks);
    if (chore.hasDryRun || !chore.fields || first.running.length > 0) setPlan(first);
    else await finish(first);
  };
  const submit = async (values: Values): Promise<void> => {
    if (!plan) return prepare(values);
    if (!plan.change.needsOff?.length) return finish(plan);
    // No mark covers what machines do. They may have started, stopped or written since the plan was made.
    const now = await planOf(chore, plan.change, plan.seen);
    setPlan(now);
    if (isWorse(now, plan)) throw new Error('This has changed meanwhile, and nothing was done. Read it again.');
    if (now.running.length > 0 && !values.force) throw new Error('Shut down what is running, or tick the box.');
    return finish(now, now.running.length > 0 || undefined);
  };

  useLayoutEffect(() => {
    dialog.current?.showModal();
    marks.catch((error) => setFailure(messageOf(error)));
    if (!chore.fields) void attempt(() => prepare({}));
  }, []);
  // The focus goes to the first field, or else to the harmless button, so that a second Enter loses nothing.
  useLayoutEffect(() => {
    const first = plan || !chore.fields ? '.actions button' : 'fieldset :is(input, select)';
    dialog.current?.querySelector<HTMLElement>(first)?.focus();
  }, [plan]);

  const isLastStep = plan !== undefined || !(chore.hasDryRun && chore.fields);
  return (
    <dialog ref={dialog} aria-labelledby={titleId} onClose={onClose}>
      <form
        method="post"
        aria-busy={isBusy}
        onSubmit={(event) => {
          const values = valuesOf(event);
          void attempt(() => submit(values));
        }}
      >
        <h2 id={titleId}>{chore.title}</h2>
        {chore.explanation && <p>{chore.explanation}</p>}
        {chore.fields && <fieldset hidden={plan !== undefined}>{chore.fields}</fieldset>}
        {plan && plan.lines.length > 0 && <Consequences {...plan} />}
        {running.length > 0 && (
          <div class="notice warning">
            <p>Still running: {someOf(running)}. Unsaved work there will be lost.</p>
            <TickField name="force" label={running.length === 1 ? 'Cut it off' : 'Cut them off'} />
          </div>
        )}
        <Failure>{failure}</Failure>
        {isBusy && (
          <p role="status" class="faint">
            Working…
          </p>
        )}
        <div class="actions">
          {/* A change that has been sent cannot be called back. */}
          <Button onClick={close}>{isBusy && isLastStep && (plan || chore.fields) ? 'Hide' : 'Cancel'}</Button>
          {plan && chore.fields && <Button onClick={() => setPlan(undefined)}>Back</Button>}
          <button
            type="submit"
            class={(chore.isRisky && isLastStep) || losers.length > 0 ? 'risky' : 'primary'}
            disabled={!plan && !chore.fields}
            aria-disabled={isBusy}
          >
            {isLastStep ? chore.verb : 'Continue'}
          </button>
        </div>
      </form>
    </dialog>
  );
}

function Consequences({ lines, losers, warnings }: Plan): VNode {
  return (
    <>
      {losers.length > 0 && <p class="notice problem">This erases all that was written on {someOf(losers)}.</p>}
      {warnings.length > 0 && (
        <div class="notice warning">
          <Lines lines={warnings} />
        </div>
      )}
      <section
        class="plan"
        aria-label="What will happen"
        aria-live="polite"
        tabIndex={lines.length > SHORT_REPORT_LINES ? 0 : undefined}
      >
        <Lines lines={lines} />
      </section>
    </>
  );
}
