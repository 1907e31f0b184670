// The chores of an update: from a draft to the current version, and back.
import type { VNode } from 'preact';
import type { RoomBase } from '../../admin/console/room.js';
import type { Room } from '../../admin/console/room-routes.js';
import type { ImageOrGroup } from '../../store/catalog/versions.js';
import type { Seen } from '../../store/seen.js';
import { pathOf } from '../parts/api.js';
import { given, TextField, TickField } from '../parts/fields.js';
import { distinct, nameOrCount } from '../parts/format.js';
import { type Change, type Chore, pathsOf } from '../parts/lab.js';
import { useApi } from '../parts/polling.js';
import { AddressesField, addressesOf } from './choices.js';

const WHO_FOLLOWS =
  'Volatile machines get it at their next boot. Persistent ones keep their version until you reset them.';

const routeOf = ({ kind, name }: ImageOrGroup, action: string): string => pathOf(`${kind}s`, name, action);
const thingOf = (what: string, { kind, name }: ImageOrGroup): string => `${what}/${kind}/${name}`;
const versionOf = (base: RoomBase, number: number | null): string => `${thingOf('version', base)}/${number}`;
const shownCurrent = (base: RoomBase): Seen => ({ [thingOf('current', base)]: base.current });
const shownDraft = (base: RoomBase): Seen => ({ [thingOf('draft', base)]: base.draft?.layerId ?? null });

export const beginDraft = (base: RoomBase, { machines }: Room): Chore => ({
  title: `Begin a draft of ${base.name}`,
  verb: 'Begin draft',
  shown: shownCurrent(base),
  explanation: 'Boot a machine from the draft, make your changes, shut it down, and then publish the draft.',
  fields: (
    <>
      <TextField
        label="Machine"
        name="machine"
        hint="It boots the draft in place of its own disk, which is not touched. Leave it empty for a virtual machine."
        suggestions={distinct(machines.map(({ name }) => name))}
      />
      <AddressesField hint="By default, those of the machine." />
      {base.kind === 'group' && (
        <TickField name="fresh" label="Start afresh on the current image, without the group's software" />
      )}
    </>
  ),
  change: ({ machine, fresh, addresses }) => ({
    path: routeOf(base, 'draft'),
    body: { machine: given(machine), fresh: fresh ? true : undefined, addresses: addressesOf(addresses) },
    done: `Began a draft of ${base.name}.`,
  }),
});

export const publish = (base: RoomBase): Chore => ({
  title: `Publish the draft of ${base.name}`,
  verb: 'Publish',
  shown: shownDraft(base),
  explanation: 'All that is on the draft becomes a new version. Shut its machine down first.',
  fields: (
    <>
      <TextField label="What has changed" name="note" />
      <TickField label="Give it to everyone at once" name="promote" />
    </>
  ),
  change: ({ note, promote }) => ({
    path: routeOf(base, 'publish'),
    body: { note: given(note), promote: Boolean(promote) },
    done: `Published the draft of ${base.name}.`,
  }),
});

export const discard = (base: RoomBase): Chore => ({
  title: `Discard the draft of ${base.name}`,
  verb: 'Discard',
  shown: shownDraft(base),
  isRisky: true,
  hasDryRun: true,
  change: () => ({
    path: routeOf(base, 'discard'),
    body: {},
    needsOff: base.draft ? [base.draft.user] : [],
    done: `Discarded the draft of ${base.name}.`,
  }),
});

export const promote = (base: RoomBase, version: number): Chore => ({
  title: `Promote version ${version} of ${base.name}`,
  verb: 'Promote',
  about: [versionOf(base, version)],
  shown: shownCurrent(base),
  explanation: `It takes the place of version ${base.current}. ${WHO_FOLLOWS}`,
  change: () => ({
    path: routeOf(base, 'promote'),
    body: { version },
    done: `Version ${version} of ${base.name} is current.`,
  }),
});

export const rollBack = (base: RoomBase): Chore => ({
  title: `Roll ${base.name} back`,
  verb: 'Roll back',
  about: [versionOf(base, base.fallback)],
  shown: { ...shownCurrent(base), [thingOf('fallback', base)]: base.fallback },
  explanation: `Version ${base.fallback} becomes current again, and version ${base.current} is kept. ${WHO_FOLLOWS}`,
  change: () => ({ path: routeOf(base, 'rollback'), body: {}, done: `Rolled ${base.name} back.` }),
});

export function tryVersion(base: RoomBase, version: number, { machines }: Room): Chore {
  const own = machines.filter((each) => each.base?.kind === base.kind && each.base.name === base.name);
  return {
    title: `Try version ${version} of ${base.name}`,
    verb: 'Try',
    about: [versionOf(base, version)],
    explanation: `Only these machines get it. ${WHO_FOLLOWS}`,
    fields: (
      <TextField
        label="Machines"
        name="users"
        hint="One name, or several with spaces between."
        suggestions={distinct(own.map(({ name }) => name))}
        required
      />
    ),
    change(values) {
      const users = values.users?.match(/[^\s,]+/g) ?? [];
      if (users.length === 0) throw new Error('Name a machine.');
      return {
        path: routeOf(base, 'try'),
        body: { version, users },
        done: `Version ${version} is on trial on ${nameOrCount(users, 'machine')}.`,
      };
    },
  };
}

function Script({ group }: { group: string }): VNode {
  const { answer, failure } = useApi<{ script: string }>(pathOf('groups', group, 'script'));
  return (
    <details>
      <summary>The script</summary>
      <code class="lines">{answer?.script ?? failure}</code>
    </details>
  );
}

/** Without a group, it takes all that have a script and are behind. */
export const rebuild = (group?: string): Chore => ({
  title: `Rebuild ${group ?? 'the groups that are behind'}`,
  verb: 'Rebuild',
  about: pathsOf('script', group ? [group] : []),
  explanation:
    "The server runs a group's script on the current image, in a virtual machine. That can take many minutes, and what was added to the group by hand is not in the new version.",
  fields: (
    <>
      <TickField label="Give it to everyone at once" name="promote" defaultChecked />
      {group && <Script group={group} />}
    </>
  ),
  change: ({ promote }) => ({
    path: 'groups/rebuild',
    body: { groups: group ? [group] : [], promote: Boolean(promote) },
    done: group ? `Rebuilt ${group}.` : 'The groups that were behind have been rebuilt.',
  }),
});

export const prepare = (base: RoomBase): Chore => ({
  title: `Prepare ${base.name} for booting from the network`,
  verb: 'Prepare',
  shown: shownCurrent(base),
  hasDryRun: true,
  explanation: 'The server makes a new version in a virtual machine, and tries it. That can take half an hour.',
  change: () => ({ path: 'operations/image/prepare', body: { name: base.name }, done: `Prepared ${base.name}.` }),
});

export const permit = (base: RoomBase): Change => ({
  path: routeOf(base, 'permit'),
  body: { seen: shownDraft(base) },
  done: `${base.draft?.borrower} may boot the draft once.`,
});

export const endTrial = (base: RoomBase, users: readonly string[]): Change => ({
  path: routeOf(base, 'try'),
  body: { users },
  done: `Ended the trial on ${nameOrCount(users, 'machine')}.`,
});
