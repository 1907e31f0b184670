// Hands files out to a class, shows who has them, and collects its work.
import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';
import { messageOf } from '../../base/errors.js';
import { printable, someOf } from '../../base/names.js';
import { shortTime } from '../../base/times.js';
import type { ListedHandOut } from '../../operations/people/lesson-files.js';
import { request, saveAs } from '../parts/api.js';
import { Field, TextField } from '../parts/fields.js';
import { useLab } from '../parts/lab.js';
import { refresh, useApi } from '../parts/polling.js';
import { Badge, Button, Card, Failure, Lines } from '../parts/widgets.js';

/** The server's limit. A browser would send all of a larger file before it showed the refusal. */
const MAX_UPLOAD_MIB = 200;

export function checkCanUpload(files: readonly File[]): void {
  const large = files.find(({ size }) => size > MAX_UPLOAD_MIB * 2 ** 20);
  if (large) throw new Error(`${printable(large.name)} has over ${MAX_UPLOAD_MIB} MiB. Nothing was handed out.`);
}

export const uploadHandOut = (to: Record<string, string>, file: File): Promise<Response> =>
  request(`hand-outs?${new URLSearchParams({ ...to, name: file.name })}`, { body: file });

/** Returns the start of its report. */
export async function downloadCollection(body: object, name: string): Promise<string[]> {
  const response = await request('collections', { body });
  saveAs(`${name}.zip`, await response.blob());
  return JSON.parse(decodeURIComponent(response.headers.get('glassdisk-notes') ?? '[]'));
}

export function LessonFiles({ inClass }: { inClass: string }): VNode {
  const handOut = async (values: FormData, say: Say): Promise<void> => {
    const files = values.getAll('files') as File[];
    checkCanUpload(files);
    for (const file of files) {
      await uploadHandOut({ inClass, into: `${values.get('into')}`.trim() }, file);
      say([`Handed out ${printable(file.name)}.`]);
      refresh();
    }
  };
  const collect = async (values: FormData, say: Say): Promise<void> => {
    const path = `${values.get('path')}`.trim();
    say(await downloadCollection({ inClass, path }, `${inClass} ${path}`));
  };
  return (
    <>
      <Step title="Hand out" onSubmit={handOut}>
        <Field label="Files" hint={`Up to ${MAX_UPLOAD_MIB} MiB each. Nothing that a pupil has is replaced.`}>
          {(control) => <input type="file" name="files" multiple required {...control} />}
        </Field>
        <TextField
          label="Into the folder"
          name="into"
          hint="Such as Maths. If it is empty, they go in the home itself."
        />
      </Step>
      <Step title="Collect" onSubmit={collect}>
        <TextField label="Folder or file" name="path" required hint="Such as Maths. Ask pupils to save first." />
      </Step>
      <HandedOut inClass={inClass} />
    </>
  );
}

type Say = (lines: readonly string[]) => void;

interface StepProps {
  readonly title: string;
  readonly children: ComponentChildren;
  onSubmit(values: FormData, say: Say): Promise<void>;
}

function Step({ title, children, onSubmit }: StepProps): VNode {
  const [lines, setLines] = useState<readonly string[]>([]);
  const [{ isBusy, failure }, setState] = useState<{ isBusy?: boolean; failure?: string }>({});
  const submit = (form: HTMLFormElement): void => {
    setLines([]);
    setState({ isBusy: true });
    onSubmit(new FormData(form), (more) => setLines((said) => [...said, ...more])).then(
      () => setState({}),
      (error) => setState({ failure: messageOf(error) }),
    );
  };
  return (
    <Card title={title}>
      <form
        class="step"
        method="post"
        onSubmit={(event) => {
          event.preventDefault();
          if (!isBusy) submit(event.currentTarget);
        }}
      >
        {children}
        <button type="submit" class="primary" aria-disabled={isBusy}>
          {isBusy ? 'Working…' : title}
        </button>
        <div role="status">{lines.length > 0 && <Lines lines={lines} />}</div>
        <Failure>{failure}</Failure>
      </form>
    </Card>
  );
}

function HandedOut({ inClass }: { inClass: string }): VNode {
  const { act } = useLab();
  const { answer, failure } = useApi<ListedHandOut[]>('operations/person/hand-outs', {
    body: { inClass },
    everyMs: 5000,
  });
  const withdraw = ({ id, name }: ListedHandOut): void =>
    act(`Withdraw ${name}`, {
      path: 'operations/person/withdraw',
      body: { inClass, handOut: id },
      done: `Withdrew ${name} from those who did not have it yet.`,
    });
  return (
    <>
      <Failure>{failure}</Failure>
      <ul class="card rows" aria-label="Handed out">
        {answer?.length === 0 && <li>Nothing has been handed out in the last 30 days.</li>}
        {answer?.map((handOut) => {
          const { id, name, folder, sentAt, delivered, waiting } = handOut;
          return (
            <li key={id}>
              <div>
                <bdi>{printable(folder ? `${folder}/${name}` : name)}</bdi>
                <small>
                  {shortTime(sentAt)}, {delivered.length} of {delivered.length + waiting.length} have it.
                  {waiting.length > 0 && ` Waiting: ${someOf(waiting.map(({ person }) => person))}.`}
                </small>
                {waiting.map(
                  ({ person, failure }) => failure && <Failure key={person}>{`${person}: ${failure}`}</Failure>,
                )}
              </div>
              {waiting.length === 0 ? (
                <Badge tone="good">delivered</Badge>
              ) : (
                <Button label={`Withdraw ${name}`} onClick={() => withdraw(handOut)}>
                  Withdraw
                </Button>
              )}
            </li>
          );
        })}
      </ul>
    </>
  );
}
