// What stands in the way of booting an image from the network.
import type { VNode } from 'preact';
import type { RoomBase } from '../../admin/console/room.js';
import { prepare } from '../chores/versions.js';
import { counted } from '../parts/format.js';
import { useApi } from '../parts/polling.js';
import { ChoreButton } from '../parts/widgets.js';

interface Described {
  readonly obstacles?: readonly { cause: string; cure: string; canPrepare: boolean }[];
}

/** An image with no kernel may be a disk of data. If a machine boots it, the status says so. */
export function Obstacles({ base }: { base: RoomBase }): VNode | null {
  const { name, current: version } = base;
  const { obstacles = [] } = useApi<Described>('operations/image/boot', { body: { name, version } }).answer ?? {};
  if (obstacles.length === 0) return null;
  return (
    <details class="notice findings warning">
      <summary>
        <strong>{counted(obstacles.length, 'obstacle')} to booting this from the network</strong>
      </summary>
      <ul>
        {obstacles.map(({ cause, cure }) => (
          <li key={cause}>
            <div>
              {cause}
              <small>{cure}</small>
            </div>
          </li>
        ))}
      </ul>
      {obstacles.some(({ canPrepare }) => canPrepare) && (
        <p>
          <ChoreButton label={`Prepare ${name}`} look="primary" chore={() => prepare(base)}>
            Prepare
          </ChoreButton>
        </p>
      )}
    </details>
  );
}
