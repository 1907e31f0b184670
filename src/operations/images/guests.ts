// What the operations that start a virtual machine share.
import { GlassdiskError } from '../../base/errors.js';
import type { GuestOptions } from '../../netboot/guests/qemu.js';
import { flag, type InputOf, onHost, period } from '../arguments.js';
import type { Context } from '../operation.js';

export const GUEST = {
  timeoutSeconds: period('--timeout <time>', 'give up on a script after this long, such as 30m (default: 2h)'),
  kvm: onHost(flag('--no-kvm', 'run the script on an emulated processor, for a host whose KVM does not work')),
};

/** What each server is doing. It runs one guest at a time, since that takes memory and a processor from it. */
const busy = new WeakMap<object, string>();

/** `doing` is such as "rebuilding groups". */
export async function withGuests<Result>(
  doing: string,
  { timeoutSeconds, kvm }: InputOf<typeof GUEST>,
  context: Context,
  work: (options: GuestOptions) => Promise<Result>,
): Promise<Result> {
  const { terminal, note, live } = context;
  const runner = live?.server ?? context;
  if (busy.has(runner))
    throw new GlassdiskError(`The server is ${busy.get(runner)} already. Try again when that is done.`);
  busy.set(runner, doing);
  const running = work({ timeoutSeconds, kvm, onOutput: terminal && note, signal: live?.stopping });
  live?.finishBeforeStop(running);
  return running.finally(() => busy.delete(runner));
}
