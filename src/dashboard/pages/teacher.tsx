// All that a teacher sees: their pupils, those pupils' files and sign-ins, and the rooms.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { ListedPerson } from '../../people/accounts.js';
import { newPasswords } from '../chores/people.js';
import { Filter } from '../parts/fields.js';
import { counted, naturally } from '../parts/format.js';
import { useLab } from '../parts/lab.js';
import { useApi } from '../parts/polling.js';
import { Badge, ChoreButton, Failure, PageHead } from '../parts/widgets.js';
import { ExamsPage } from './exams.js';
import { LessonFiles } from './lesson-files.js';
import { Rooms } from './rooms.js';
import { SignInTable } from './sign-ins.js';

export const TEACHER_TABS = {
  pupils: 'Pupils',
  files: 'Files',
  exams: 'Exams',
  'sign-ins': 'Sign-ins',
  rooms: 'Rooms',
};

interface ClassProps {
  readonly inClass: string;
  /** The control that chooses another class, if there is one. */
  readonly chooser: VNode | false;
}

export function TeacherPages({ page, classes }: { page: string; classes: readonly string[] }): VNode {
  const [chosen, choose] = useState('');
  const inClass = classes.includes(chosen) ? chosen : classes.at(0);
  if (page === 'rooms') return <Rooms />;
  if (inClass === undefined) return <PageHead title="No classes" about="Ask an administrator to give you yours." />;
  if (page === 'exams') return <ExamsPage classes={classes} />;
  const chooser = classes.length > 1 && <Filter label="Class" value={inClass} choices={classes} onChange={choose} />;
  const Page = { pupils: Pupils, files: Files }[page] ?? SignIns;
  return <Page key={inClass} inClass={inClass} chooser={chooser} />;
}

function usePupils(inClass: string): { pupils?: ListedPerson[]; failure?: string } {
  const { answer, failure } = useApi<ListedPerson[]>('operations/person/list', { body: { inClass }, everyMs: 30_000 });
  // The last good answer may have pupils who have left the class since.
  return failure ? { failure } : { pupils: answer && [...answer].sort((a, b) => naturally(nameOf(a), nameOf(b))) };
}

const nameOf = ({ name, fullName }: ListedPerson): string => fullName || name;

function Pupils({ inClass, chooser }: ClassProps): VNode {
  const { showSlips } = useLab();
  const { pupils, failure } = usePupils(inClass);
  const local = pupils?.filter(({ account }) => account === 'local') ?? [];
  return (
    <>
      <PageHead title={`Class ${inClass}`} about={pupils && counted(pupils.length, 'pupil')}>
        {chooser}
      </PageHead>
      <Failure>{failure}</Failure>
      {pupils && (
        <ul class="card rows">
          {pupils.map((pupil) => (
            <li key={pupil.name}>
              <div>
                <bdi>{nameOf(pupil)}</bdi> {pupil.suspendedAt && <Badge tone="warning">suspended</Badge>}
                {pupil.fullName && <small>{pupil.name}</small>}
              </div>
              {pupil.account === 'local' ? (
                <ChoreButton label={`New password for ${pupil.name}`} chore={() => newPasswords([pupil], showSlips)}>
                  New password
                </ChoreButton>
              ) : (
                <Badge>directory account</Badge>
              )}
            </li>
          ))}
        </ul>
      )}
      {local.length > 1 && (
        <ChoreButton chore={() => newPasswords(local, showSlips)}>New passwords for the class</ChoreButton>
      )}
    </>
  );
}

const Files = ({ inClass, chooser }: ClassProps): VNode => (
  <>
    <PageHead title="Files" about={`To and from the homes of class ${inClass}.`}>
      {chooser}
    </PageHead>
    <LessonFiles inClass={inClass} />
  </>
);

function SignIns({ inClass, chooser }: ClassProps): VNode {
  const { pupils = [] } = usePupils(inClass);
  const [pupil, setPupil] = useState('');
  const choices = [['', 'Everybody'] as const, ...pupils.map((each) => [each.name, nameOf(each)] as const)];
  return (
    <>
      <PageHead title="Sign-ins" about={`Where class ${inClass} sat, and when.`}>
        {chooser}
        <Filter label="Pupil" value={pupil} choices={choices} onChange={setPupil} />
      </PageHead>
      <SignInTable filter={pupil ? { people: [pupil] } : { inClass }} />
    </>
  );
}
