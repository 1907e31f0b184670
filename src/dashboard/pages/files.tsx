// Browses the files on a disk, in one of its snapshots or in a run of the backup, and fetches single ones.
import type { VNode } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import type { DiskDetails } from '../../admin/console/disk-routes.js';
import { messageOf } from '../../base/errors.js';
import { printable } from '../../base/names.js';
import { formatSize } from '../../base/sizes.js';
import { shortTime } from '../../base/times.js';
import type { ListedFile } from '../../netboot/files/user-files.js';
import type { Listing } from '../../operations/disks/files.js';
import { pathOf, request, saveAs } from '../parts/api.js';
import { type Choice, Field, Filter, given, Options, TextField, valuesOf } from '../parts/fields.js';
import { useApi } from '../parts/polling.js';
import { RUN_LABEL, runChoices, useRuns } from '../parts/runs.js';
import { Button, Card, Failure, Hint, Lines, Table } from '../parts/widgets.js';

/** No snapshot can have this name. */
const BACKUP = '/backup';

interface Place {
  readonly path: string;
  readonly volume?: string;
}

type Source = Place & { readonly snapshot?: string; readonly at?: string };

export function Files({ disk, hasBackup }: { disk: DiskDetails; hasBackup: boolean }): VNode {
  const [chosen, setFrom] = useState('');
  // Nothing is read until somebody asks, since reading a running machine's disk has a cost.
  const [place, setPlace] = useState<Place>();
  const choices: Choice[] = [
    ['', 'The disk now'],
    ...disk.snapshots.toReversed().map(({ name }): Choice => [name, `Snapshot ${name}`]),
    ...(hasBackup && !disk.volatile ? [[BACKUP, 'The backup'] as const] : []),
  ];
  // The chosen snapshot may have been deleted.
  const from = choices.some(([value]) => value === chosen) ? chosen : '';
  const show = (when: Omit<Source, keyof Place>): VNode =>
    place ? (
      <Folder key={disk.layerId} user={disk.name} source={{ ...place, ...when }} go={setPlace} />
    ) : (
      <Hint>Look for a file and download it, without changing the disk.</Hint>
    );
  const side = (
    <>
      <Filter label="Files from" value={from} choices={choices} onChange={setFrom} />
      {!place && <Button onClick={() => setPlace({ path: '/' })}>Browse</Button>}
    </>
  );
  return (
    <Card title="Files" side={side}>
      {from === BACKUP ? <InRun show={show} /> : show(from ? { snapshot: from } : {})}
    </Card>
  );
}

/** The backup's disk is left alone until this is shown. */
function InRun({ show }: { show(when: { at: string }): VNode }): VNode {
  const { runs, failure } = useRuns();
  const [chosen, choose] = useState<string>();
  const at = chosen ?? runs?.[0];
  if (!runs || !at) return failure ? <Failure>{failure}</Failure> : <Hint>Reading…</Hint>;
  return (
    <>
      <Field label={RUN_LABEL}>
        {(control) => (
          <select {...control} value={at} onChange={({ currentTarget }) => choose(currentTarget.value)}>
            <Options choices={runChoices(runs)} />
          </select>
        )}
      </Field>
      {show({ at })}
    </>
  );
}

function Folder({ user, source, go }: { user: string; source: Source; go(place: Place): void }): VNode {
  const { path, volume } = source;
  const query = new URLSearchParams(
    Object.entries(source).flatMap(([key, value]) => (value ? [[key, `${value}`]] : [])),
  );
  const { answer, failure } = useApi<Listing>(`${pathOf('users', user, 'files')}?${query}`);
  const [fetching, setFetching] = useState<{ name?: string; failure?: string; notes?: readonly string[] }>({});
  const trail = useRef<HTMLElement>(null);
  // The button that led here is gone.
  useEffect(
    () => trail.current?.querySelector<HTMLElement>('button:last-child')?.focus({ preventScroll: true }),
    [path],
  );
  const parts = path.split('/').filter(Boolean);
  const open = (names: readonly string[]): void => go({ path: `/${names.join('/')}`, volume });
  const download = async (name: string): Promise<void> => {
    if (fetching.name !== undefined) return;
    setFetching({ name });
    try {
      const body = { ...source, path: `/${[...parts, name].join('/')}` };
      const response = await request(pathOf('users', user, 'fetch'), { body });
      saveAs(printable(name), await response.blob());
      const notes: string[] = JSON.parse(decodeURIComponent(response.headers.get('glassdisk-notes') ?? '[]'));
      setFetching({ notes: notes.filter((note) => !answer?.notes.includes(note)) });
    } catch (error) {
      setFetching({ failure: messageOf(error) });
    }
  };
  const nameOf = ({ name, type, linkTo }: ListedFile): VNode => {
    if (type === 'folder')
      return (
        <button type="button" class="link" onClick={() => open([...parts, name])}>
          {printable(name)}/
        </button>
      );
    return <span>{printable(linkTo === undefined ? name : `${name} → ${linkTo}`)}</span>;
  };
  const notes = [
    ...(answer?.notes ?? []),
    ...(answer?.more ? [`${answer.more} more files are left out. To see them all, run: glassdisk disk files`] : []),
  ];
  return (
    <>
      <nav class="trail" aria-label="Folders" ref={trail}>
        {[user, ...parts].map((part, depth) => (
          <button key={depth} type="button" class="link" onClick={() => open(parts.slice(0, depth))}>
            {printable(part)}
          </button>
        ))}
      </nav>
      <Failure>{failure ?? fetching.failure ?? fetching.notes?.join(' ')}</Failure>
      {(failure?.includes('--volume') || volume) && (
        <form
          class="in-line"
          method="post"
          onSubmit={(event) => go({ path: '/', volume: given(valuesOf(event).volume) })}
        >
          <TextField label="Volume" name="volume" placeholder="1, or LABEL=home" />
          <button type="submit">Open</button>
        </form>
      )}
      {fetching.name !== undefined && (
        <p role="status">
          Fetching {printable(fetching.name)}… <progress aria-label="Fetching" />
        </p>
      )}
      {!answer && !failure && <Hint>Reading…</Hint>}
      {answer && (
        <Table
          rows={answer.files.toSorted((a, b) => Number(b.type === 'folder') - Number(a.type === 'folder'))}
          keyOf={({ name }) => name}
          empty="The folder is empty."
          columns={{
            Name: nameOf,
            Size: ({ type, sizeBytes }) => (type === 'file' ? formatSize(sizeBytes ?? 0) : type !== 'folder' && type),
            Changed: ({ modifiedAt }) => modifiedAt && shortTime(modifiedAt),
            Actions: ({ name, type }) =>
              type === 'file' && (
                <Button label={`Download ${printable(name)}`} onClick={() => download(name)}>
                  Download
                </Button>
              ),
          }}
        />
      )}
      {notes.length > 0 && (
        <div class="faint">
          <Lines lines={notes} />
        </div>
      )}
    </>
  );
}
