// The dialog of every chore: its fields, then what its dry run says, and then the change itself.
import type { VNode } from 'preact';
import { useId, useLayoutEffect, useRef, useState } from 'preact/hooks';
import { messageOf } from '../../base/errors.js';
import { someOf } from '../../base/names.js';
import type { Outcome } from '../../store/operations/operation.js';
import { post } from './api.js';
import { TickField, valuesOf } from './fields.js';
import { type Change, type Chore, useLab, type Values } from './lab.js';
import type { Messages } from './messages.js';
import { Button, Failure, Lines } from './widgets.js';

/** Longer reports can be scrolled. */
const SHORT_REPORT_LINES = 8;
/** The dry runs of a reset and a change of system end with these words for each disk that has data to lose. */
const ERASURE = /^Would \w+ ([\w.-]+).*, and erase its data\.$/;

interface Props {
  readonly chore: Chore;
  readonly messages: Messages;
  onClose(): void;
}

export function ChoreDialog({ chore, messages, onClose }: Props): VNode {
  const { room } = useLab();
  const dialog = useRef<HTMLDialogElement>(null);
  const titleId = useId();
  const [plan, setPlan] = useState<{ change: Change; lines: readonly string[] }>();
  const [failure, setFailure] = useState<string>();
  const [isBusy, setBusy] = useState(false);
  const close = (): void => dialog.current?.close();
  const running = plan?.change.needsOff?.filter((name) => room.inUse.includes(name)) ?? [];

  const attempt = async (step: () => Promise<void>): Promise<void> => {
    if (isBusy) return;
    setFailure(undefined);
    setBusy(true);
    await step().catch((error) =>
      dialog.current?.open ? setFailure(messageOf(error)) : messages.complain(chore.title, messageOf(error)),
    );
    setBusy(false);
  };
  const finish = (change: Change): Promise<void> => messages.perform(chore.title, change).then(close);
  const prepare = async (values: Values): Promise<void> => {
    const change = await chore.change(values);
    if (chore.hasDryRun) {
      const { report } = await post<Outcome>(change.path, { ...change.body, dryRun: true });
      const lines = report.filter((line) => line !== 'Nothing was changed.');
      if (lines.length === 0) throw new Error('There is nothing to do for these.');
      setPlan({ change, lines });
    } else if (!chore.fields || change.needsOff?.some((name) => room.inUse.includes(name))) {
      setPlan({ change, lines: [] });
    } else {
      await finish(change);
    }
  };
  const submit = (values: Values): Promise<void> => {
    if (!plan) return prepare(values);
    return finish(values.force ? { ...plan.change, body: { ...plan.change.body, force: true } } : plan.change);
  };

  useLayoutEffect(() => {
    dialog.current?.showModal();
    if (!chore.fields) void attempt(() => prepare({}));
  }, []);
  // The focus goes to the first field, or else to the harmless button, so that a second Enter loses nothing.
  useLayoutEffect(() => {
    const first = plan || !chore.fields ? '.actions button' : 'fieldset :is(input, select)';
    dialog.current?.querySelector<HTMLElement>(first)?.focus();
  }, [plan]);

  const losers = plan?.lines.flatMap((line) => ERASURE.exec(line)?.[1] ?? []) ?? [];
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
        {plan && plan.lines.length > 0 && <Plan lines={plan.lines} losers={losers} />}
        {running.length > 0 && (
          <div class="notice warning">
            <p>Still running: {someOf(running)}. Unsaved work there will be lost.</p>
            <TickField name="force" label={running.length === 1 ? 'Cut it off' : 'Cut them off'} required />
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

function Plan({ lines, losers }: { lines: readonly string[]; losers: readonly string[] }): VNode {
  return (
    <>
      {losers.length > 0 && (
        <p class="notice problem">This erases all that was written on the disk of {someOf(losers)}.</p>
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
