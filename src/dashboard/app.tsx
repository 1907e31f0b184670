// The frame around the pages: the tabs, the poll of the room, the dialog and the messages.
import type { VNode } from 'preact';
import { useEffect, useMemo, useRef, useState } from 'preact/hooks';
import type { Room } from '../admin/console/room-routes.js';
import { BackupsPage } from './pages/backups.js';
import { CachePage } from './pages/cache.js';
import { ChangesPage } from './pages/changes.js';
import { DiskPage } from './pages/disk.js';
import { ImagesPage } from './pages/images.js';
import { PeoplePage } from './pages/people.js';
import { RoomPage } from './pages/room.js';
import { SignInsPage } from './pages/sign-ins.js';
import { forgetToken, post } from './parts/api.js';
import { ChoreDialog } from './parts/chore-dialog.js';
import { type Chore, type Lab, LabContext } from './parts/lab.js';
import { MessageList, useMessages } from './parts/messages.js';
import { useApi } from './parts/polling.js';
import { Button, Failure, Hint } from './parts/widgets.js';

const ROOM_POLL_MS = 2000;
/** By the word in their address. */
const TABS = {
  room: 'Room',
  people: 'People',
  'sign-ins': 'Sign-ins',
  images: 'Images',
  backups: 'Backups',
  changes: 'Changes',
  cache: 'Cache',
};

/** The page that the address names. A disk's page also has a name. */
function place(): { page: string; name?: string } {
  const [page, name] = location.hash.slice(1).split('/');
  if (page === 'disk' && name) return { page, name };
  return { page: Object.hasOwn(TABS, page) ? page : 'room' };
}

function signOut(): void {
  // Even if the server is away, this tab forgets the only copy of the session's token.
  post('sign-out', {}).catch(() => {});
  forgetToken();
}

export function App(): VNode {
  const { answer: room, failure } = useApi<Room>('room', { everyMs: ROOM_POLL_MS });
  const { answer: account } = useApi<{ name: string | null }>('session');
  const [{ page, name }, setPlace] = useState(place);
  const [chore, begin] = useState<Chore>();
  const messages = useMessages();
  const main = useRef<HTMLElement>(null);
  const lab = useMemo((): Lab | undefined => room && { room, begin, act: messages.act }, [room]);
  const focusPage = (): void => main.current?.querySelector('h1')?.focus({ preventScroll: true });
  useEffect(() => {
    const follow = (): void => {
      setPlace(place());
      scrollTo(0, 0);
      requestAnimationFrame(focusPage);
    };
    addEventListener('hashchange', follow);
    return () => removeEventListener('hashchange', follow);
  }, []);
  useEffect(() => {
    document.title = `${name ?? TABS[page as keyof typeof TABS]} · glassdisk`;
  }, [page, name]);
  // Made once, so that a job's progress does not draw the page again.
  const content = useMemo(
    () => (
      <>
        {page === 'room' && <RoomPage />}
        {page === 'people' && <PeoplePage />}
        {page === 'sign-ins' && <SignInsPage />}
        {page === 'images' && <ImagesPage />}
        {page === 'backups' && <BackupsPage />}
        {page === 'changes' && <ChangesPage />}
        {name !== undefined && <DiskPage key={name} name={name} />}
        <CachePage isShown={page === 'cache'} />
      </>
    ),
    [page, name],
  );
  const endChore = (): void => {
    begin(undefined);
    // The button that began it may be gone.
    if (!main.current?.contains(document.activeElement)) focusPage();
  };

  return (
    <LabContext.Provider value={lab}>
      <header>
        <span class="brand">
          <img src="icon.svg" alt="" width="26" height="26" /> glassdisk
        </span>
        <nav aria-label="Pages">
          {Object.entries(TABS).map(([word, title]) => (
            <a key={word} href={`#${word}`} aria-current={word === page ? 'page' : undefined}>
              {title}
            </a>
          ))}
        </nav>
        <span class="account">
          {account?.name}
          <Button onClick={signOut}>Sign out</Button>
        </span>
      </header>
      <main ref={main}>
        <Failure>{failure && `The server does not answer, so this page may be out of date. ${failure}`}</Failure>
        {lab ? content : !failure && <Hint>Loading…</Hint>}
      </main>
      {chore && <ChoreDialog chore={chore} messages={messages} onClose={endChore} />}
      <MessageList messages={messages} />
    </LabContext.Provider>
  );
}
