// Starts an exam, shows who sits it, and ends and collects it.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { messageOf } from '../../base/errors.js';
import { someOf } from '../../base/names.js';
import { shortTime } from '../../base/times.js';
import type { ListedPerson } from '../../people/accounts.js';
import type { ListedExam } from '../../people/exams/listing.js';
import type { ImageOrGroup } from '../../store/catalog/versions.js';
import { systemChoices, systemOf } from '../chores/choices.js';
import { type Choice, Field, given, SelectField, TextField } from '../parts/fields.js';
import { distinct } from '../parts/format.js';
import type { Chore } from '../parts/lab.js';
import { refresh, useApi } from '../parts/polling.js';
import { Badge, Button, Card, ChoreButton, Failure, Hint, Lines, PageHead } from '../parts/widgets.js';
import { checkCanUpload, downloadCollection, uploadHandOut } from './lesson-files.js';

const TONES = { running: 'note', ended: 'warning', collected: 'good' } as const;
const RARELY = { body: {}, everyMs: 60_000 };

/** Only a teacher has `classes`. */
export function ExamsPage({ classes }: { classes?: readonly string[] }): VNode {
  const { answer: exams, failure } = useApi<ListedExam[]>('operations/exam/list', { body: {}, everyMs: 5000 });
  const { answer: bases } = useApi<ImageOrGroup[]>('operations/exam/systems', RARELY);
  const { answer: rooms } = useApi<{ name: string }[]>('operations/machine/rooms', RARELY);
  const { answer: people } = useApi<ListedPerson[]>('operations/person/list', RARELY);
  const [news, setNews] = useState<{ lines?: readonly string[]; failure?: string }>({});
  const follow = (work: Promise<readonly string[]>, failed: string): void => {
    setNews({ lines: ['Working…'] });
    work
      .then(
        (lines) => setNews({ lines }),
        (error) => setNews({ failure: `${failed} ${messageOf(error)}` }),
      )
      .then(refresh);
  };
  const actions: Actions = {
    collect: (exam) => follow(downloadCollection({ exam }, exam), `The work from ${exam} was not downloaded.`),
    addPapers(exam, files) {
      const upload = async (): Promise<string[]> => {
        checkCanUpload(files);
        for (const file of files) await uploadHandOut({ exam }, file);
        return files.map(({ name }) => `Handed out ${name}.`);
      };
      follow(upload(), 'Not all of the papers were handed out. Use “Add papers”.');
    },
  };
  const choices = bases &&
    rooms &&
    people && {
      classes: classes ?? [
        ...distinct(people.flatMap((each) => each.classes)),
        ['', 'Whoever is in the room'] as const,
      ],
      rooms: rooms.map(({ name }) => name),
      systems: systemChoices({ bases }),
    };
  return (
    <>
      <PageHead
        title="Exams"
        about="Pupils get a clean system and an empty home. The network and USB sticks still work."
      >
        {choices && (
          <ChoreButton look="primary" chore={() => start(choices, actions)}>
            Start an exam
          </ChoreButton>
        )}
      </PageHead>
      <Failure>{failure ?? news.failure}</Failure>
      <div role="status">{news.lines && <Lines lines={news.lines} />}</div>
      {exams?.length === 0 && <Hint>There are no exams.</Hint>}
      {exams?.toReversed().map((exam) => (
        <ExamCard key={exam.name} exam={exam} actions={actions} />
      ))}
    </>
  );
}

interface Actions {
  collect(exam: string): void;
  addPapers(exam: string, files: readonly File[]): void;
}

function ExamCard({ exam, actions }: { exam: ListedExam; actions: Actions }): VNode {
  const { name, state, room, startedAt, present, absent, withoutPapers } = exam;
  return (
    <Card title={name} side={<Badge tone={TONES[state]}>{state}</Badge>}>
      <p>
        Started {shortTime(startedAt)}
        {room && ` in ${room}`}. {present.length} of {present.length + absent.length} have signed in.
        {absent.length > 0 && ` Absent: ${someOf(absent)}.`}
        {withoutPapers.length > 0 && ` Papers have not reached ${someOf(withoutPapers)}.`}
      </p>
      {state === 'running' && <PapersField label="Add papers" onChange={(files) => actions.addPapers(name, files)} />}
      <div class="actions exam">
        {state === 'running' ? (
          <ChoreButton label={`End and collect ${name}`} chore={() => end(name, actions)}>
            End and collect
          </ChoreButton>
        ) : (
          <Button label={`Download the work from ${name}`} onClick={() => actions.collect(name)}>
            Download the work
          </Button>
        )}
        {state === 'collected' && (
          <ChoreButton label={`Delete ${name}`} chore={() => remove(name)}>
            Delete
          </ChoreButton>
        )}
      </div>
    </Card>
  );
}

const PapersField = ({ label, onChange }: { label: string; onChange(files: File[]): void }): VNode => (
  <Field label={label} hint="They appear in each pupil's home.">
    {(control) => (
      <input
        type="file"
        multiple
        onChange={({ currentTarget }) => onChange([...(currentTarget.files ?? [])])}
        {...control}
      />
    )}
  </Field>
);

function start(choices: Record<'classes' | 'rooms' | 'systems', readonly Choice[]>, { addPapers }: Actions): Chore {
  // A form's values have only one file for each field.
  let files: File[] = [];
  return {
    title: 'Start an exam',
    verb: 'Start',
    hasDryRun: true,
    fields: (
      <>
        <TextField label="Name" name="name" hint="One word, such as maths-7a." required />
        <SelectField label="Class" name="inClass" choices={choices.classes} />
        <SelectField label="Room" name="inRoom" choices={[['', 'Any machine'], ...choices.rooms]} />
        <SelectField label="System" name="system" choices={[['', "The machine's own"], ...choices.systems]} />
        <PapersField
          label="Papers"
          onChange={(chosen) => {
            files = chosen;
          }}
        />
      </>
    ),
    change(values) {
      const name = given(values.name) ?? '';
      checkCanUpload(files);
      return {
        path: 'operations/exam/start',
        body: { name, inClass: values.inClass || undefined, inRoom: given(values.inRoom), ...systemOf(values.system) },
        done: `Started ${name}.`,
        after: () => addPapers(name, files),
      };
    },
  };
}

const end = (name: string, { collect }: Actions): Chore => ({
  title: `End ${name}`,
  verb: 'End',
  isRisky: true,
  explanation: 'Ask pupils to save first. Their machines restart at once, and you get their work as a zip.',
  change: () => ({ path: 'operations/exam/end', body: { name }, done: `Ended ${name}.`, after: () => collect(name) }),
});

const remove = (name: string): Chore => ({
  title: `Delete ${name}`,
  verb: 'Delete',
  isRisky: true,
  explanation: 'Open the zip first. It is then the only copy of the work, apart from backups.',
  change: () => ({ path: 'operations/exam/delete', body: { name }, done: `Deleted ${name}.` }),
});
