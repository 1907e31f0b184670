// What stands in the way of booting an image from the network.
import type { VNode } from 'preact';
import type { RoomBase } from '../../admin/console/room.js';
import type { Obstacle } from '../../netboot/obstacles/obstacle.js';
import { prepare } from '../chores/versions.js';
import { counted } from '../parts/format.js';
import { useApi } from '../parts/polling.js';
import { Badge, ChoreButton } from '../parts/widgets.js';

interface Described {
  readonly obstacles?: readonly (Obstacle & { canPrepare: boolean })[];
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
        {obstacles.map(({ stops, cause, cure }) => (
          <li key={cause}>
            <Badge tone={stops === 'room' ? 'note' : 'warning'}>{stops}</Badge>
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
