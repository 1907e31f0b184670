// The frame around the pages: the tabs, the poll of the room, the dialog and the messages.
import type { ComponentChildren, VNode } from 'preact';
import { useEffect, useMemo, useRef, useState } from 'preact/hooks';
import type { Room } from '../admin/console/room-routes.js';
import type { Slip } from '../people/renew-passwords.js';
import { BackupsPage } from './pages/backups.js';
import { CachePage } from './pages/cache.js';
import { ChangesPage } from './pages/changes.js';
import { DiskPage } from './pages/disk.js';
import { ExamsPage } from './pages/exams.js';
import { ImagesPage } from './pages/images.js';
import { PeoplePage } from './pages/people.js';
import { RoomPage } from './pages/room.js';
import { SignInsPage } from './pages/sign-ins.js';
import { TEACHER_TABS, TeacherPages } from './pages/teacher.js';
import { forgetToken, post } from './parts/api.js';
import { ChoreDialog } from './parts/chore-dialog.js';
import { type Chore, LabContext } from './parts/lab.js';
import { JobFollower, MessageList, useMessages } from './parts/messages.js';
import { useApi } from './parts/polling.js';
import { Slips } from './parts/slips.js';
import { Button, Failure, Hint } from './parts/widgets.js';

const ROOM_POLL_MS = 2000;
/** A teacher's classes may be changed at any time. */
const ACCOUNT_POLL_MS = 10_000;
/** By the word in their address. */
const TABS = {
  room: 'Room',
  people: 'People',
  exams: 'Exams',
  'sign-ins': 'Sign-ins',
  images: 'Images',
  backups: 'Backups',
  changes: 'Changes',
  cache: 'Cache',
};

type Tabs = Readonly<Record<string, string>>;

/** A disk's page also has a name. */
interface Place {
  readonly page: string;
  readonly name?: string;
}

function placeIn(tabs: Tabs, hash: string): Place {
  const [page, name] = hash.slice(1).split('/');
  if (page === 'disk' && name && tabs === TABS) return { page, name };
  return { page: Object.hasOwn(tabs, page) ? page : Object.keys(tabs)[0] };
}

function signOut(): void {
  // Even if the server is away, this tab forgets the only copy of the session's token.
  post('sign-out', {}).catch(() => {});
  forgetToken();
}

export function App(): VNode {
  const { answer: account, failure } = useApi<{ name: string | null; classes?: string[] }>('session', {
    everyMs: ACCOUNT_POLL_MS,
  });
  if (!account) return <Frame tabs={{}} failure={failure} />;
  const { name, classes } = account;
  if (!classes) return <Console account={name} />;
  const pageAt = ({ page }: Place): VNode => <TeacherPages page={page} classes={classes} />;
  return <Frame tabs={TEACHER_TABS} account={name} pageAt={pageAt} />;
}

const consolePageAt = ({ page, name }: Place): VNode => (
  <>
    {page === 'room' && <RoomPage />}
    {page === 'people' && <PeoplePage />}
    {page === 'exams' && <ExamsPage />}
    {page === 'sign-ins' && <SignInsPage />}
    {page === 'images' && <ImagesPage />}
    {page === 'backups' && <BackupsPage />}
    {page === 'changes' && <ChangesPage />}
    {name !== undefined && <DiskPage key={name} name={name} />}
    <CachePage isShown={page === 'cache'} />
  </>
);

function Console({ account }: { account: string | null }): VNode {
  const { answer: room, failure } = useApi<Room>('room', { everyMs: ROOM_POLL_MS });
  return <Frame tabs={TABS} account={account} room={room} failure={failure} pageAt={room && consolePageAt} />;
}

interface FrameProps {
  readonly tabs: Tabs;
  readonly account?: string | null;
  readonly room?: Room;
  readonly failure?: string;
  /** Absent while what the pages need is loading. */
  pageAt?(place: Place): ComponentChildren;
}

function Frame({ tabs, account, room, failure, pageAt }: FrameProps): VNode {
  const [hash, setHash] = useState(location.hash);
  const { page, name } = placeIn(tabs, hash);
  const [chore, begin] = useState<Chore>();
  const [slips, setSlips] = useState<readonly Slip[]>([]);
  const messages = useMessages();
  const main = useRef<HTMLElement>(null);
  // A dialog can be hidden while it works, so a second set may come before the first is done with.
  const showSlips = (more: readonly Slip[]): void =>
    setSlips((shown) => [...shown.filter(({ name }) => !more.some((each) => each.name === name)), ...more]);
  const lab = useMemo(() => ({ room, begin, act: messages.act, complain: messages.complain, showSlips }), [room]);
  const focusPage = (): void => main.current?.querySelector('h1')?.focus({ preventScroll: true });
  useEffect(() => {
    const follow = (): void => {
      setHash(location.hash);
      scrollTo(0, 0);
      requestAnimationFrame(focusPage);
    };
    addEventListener('hashchange', follow);
    setHash(location.hash);
    return () => removeEventListener('hashchange', follow);
  }, []);
  useEffect(() => {
    document.title = `${name ?? tabs[page] ?? 'Loading'} · glassdisk`;
  }, [page, name]);
  // Made once, so that a job's progress does not draw the page again.
  const content = useMemo(() => pageAt?.({ page, name }), [pageAt, page, name]);
  const endChore = (): void => {
    begin(undefined);
    // The button that began it may be gone.
    if (!main.current?.contains(document.activeElement)) focusPage();
  };
  const endSlips = (): void => {
    setSlips([]);
    requestAnimationFrame(focusPage);
  };

  return (
    <LabContext.Provider value={lab}>
      <header>
        <span class="brand">
          <img src="icon.svg" alt="" width="26" height="26" /> glassdisk
        </span>
        <nav aria-label="Pages" hidden={slips.length > 0}>
          {Object.entries(tabs).map(([word, title]) => (
            <a key={word} href={`#${word}`} aria-current={word === page ? 'page' : undefined}>
              {title}
            </a>
          ))}
        </nav>
        <span class="account">
          {account}
          <Button onClick={signOut}>Sign out</Button>
        </span>
      </header>
      {slips.length > 0 && <Slips slips={slips} onDone={endSlips} />}
      <main ref={main} hidden={slips.length > 0}>
        <Failure>{failure && `The server does not answer, so this page may be out of date. ${failure}`}</Failure>
        {content ?? (!failure && <Hint>Loading…</Hint>)}
      </main>
      {chore && <ChoreDialog chore={chore} messages={messages} onClose={endChore} />}
      {tabs === TABS && <JobFollower messages={messages} />}
      <MessageList messages={messages} />
    </LabContext.Provider>
  );
}
