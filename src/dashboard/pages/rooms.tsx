// A teacher's page for switching rooms on and off.
import type { VNode } from 'preact';
import { cancelShutDown, shutDownRoom } from '../chores/end-of-day.js';
import { useLab } from '../parts/lab.js';
import { useApi } from '../parts/polling.js';
import { Button, ChoreButton, Failure, PageHead } from '../parts/widgets.js';

export function Rooms(): VNode {
  const { act } = useLab();
  const { answer, failure } = useApi<{ name: string }[]>('operations/machine/rooms', { body: {}, everyMs: 30_000 });
  const wake = (inRoom: string): void =>
    act(`Wake ${inRoom}`, {
      path: 'operations/machine/wake',
      body: { inRoom },
      done: `Sent the signal to wake ${inRoom}.`,
    });
  const keepOn = (inRoom: string): void => act(`Keep ${inRoom} on`, cancelShutDown(inRoom, { inRoom }));
  return (
    <>
      <PageHead title="Rooms" about="Switch a room's machines on or off. “Keep on” calls off a shutdown." />
      <Failure>{failure}</Failure>
      <ul class="card rows power">
        {answer?.length === 0 && <li>No machine has been put in a room yet.</li>}
        {answer?.map(({ name }) => (
          <li key={name}>
            <div>{name}</div>
            <Button label={`Wake ${name}`} onClick={() => wake(name)}>
              Wake
            </Button>
            <ChoreButton label={`Shut down ${name}`} chore={() => shutDownRoom(name)}>
              Shut down
            </ChoreButton>
            <Button label={`Keep ${name} on`} onClick={() => keepOn(name)}>
              Keep on
            </Button>
          </li>
        ))}
      </ul>
    </>
  );
}
