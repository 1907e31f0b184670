// The generated passwords that are still on the server, because their import's answer never reached a page.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { messageOf } from '../../base/errors.js';
import { someOf } from '../../base/names.js';
import { shortTime } from '../../base/times.js';
import type { PasswordFile } from '../../people/class-lists/kept-passwords.js';
import { pathOf, post, saveAs } from '../parts/api.js';
import type { Chore } from '../parts/lab.js';
import { useApi } from '../parts/polling.js';
import { Button, ChoreButton, Failure } from '../parts/widgets.js';

export const savePasswords = (csv: string): void => saveAs('passwords.csv', new Blob([csv], { type: 'text/csv' }));

const remove = ({ id, state }: PasswordFile): Chore => ({
  title: "Delete the server's copy of the passwords",
  verb: 'Delete',
  isRisky: state === 'ready',
  explanation: state === 'ready' && 'Save them first, since there is no other copy. The accounts stay as they are.',
  change: () => ({ path: pathOf('password-files', id, 'delete'), body: {}, done: 'Deleted the passwords.' }),
});

function describe({ state, names, createdAt, expiresAt }: PasswordFile): string {
  const [who, when] = [someOf(names) || 'nobody', shortTime(createdAt)];
  return {
    importing: `An import is making passwords for ${who}.`,
    ready: `The new passwords of ${who}, from the import of ${when}, are on the server until ${shortTime(expiresAt)}. Save them, and then delete them here.`,
    void: `The passwords from the import of ${when} do not work: it was cut off, or they were replaced. If it was cut off, import the list of ${who} again.`,
  }[state];
}

export function KeptPasswords(): VNode {
  const { answer: files = [] } = useApi<PasswordFile[]>('password-files', { everyMs: 2000 });
  const [failure, setFailure] = useState<string>();
  const save = (id: string): Promise<void> =>
    post<{ passwords: string }>(pathOf('password-files', id, 'fetch'), {}).then(
      ({ passwords }) => {
        setFailure(undefined);
        savePasswords(passwords);
      },
      (error) => setFailure(messageOf(error)),
    );
  return (
    <>
      {files.map((file) => (
        <div key={file.id} class="notice warning with-action">
          <span>{describe(file)}</span>
          <div class="actions">
            {file.state === 'ready' && <Button onClick={() => save(file.id)}>Save passwords</Button>}
            {file.state !== 'importing' && <ChoreButton chore={() => remove(file)}>Delete passwords</ChoreButton>}
          </div>
        </div>
      ))}
      <Failure>{failure}</Failure>
    </>
  );
}
