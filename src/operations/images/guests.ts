// What the operations that start a virtual machine share.
import { GlassdiskError } from '../../base/errors.js';
import type { GuestOptions } from '../../netboot/guests/qemu.js';
import { flag, type InputOf, onHost, period } from '../arguments.js';
import type { Context } from '../operation.js';

export const GUEST = {
  timeoutSeconds: period('--timeout <time>', 'give up on a script after this long, such as 30m (default: 2h)'),
  kvm: onHost(flag('--no-kvm', 'run the script on an emulated processor, for a host whose KVM does not work')),
};

/** `doing` is such as "rebuilding groups". A server runs one guest at a time. */
export async function withGuests<Result>(
  doing: string,
  { timeoutSeconds, kvm }: InputOf<typeof GUEST>,
  context: Context,
  work: (options: GuestOptions) => Promise<Result>,
): Promise<Result> {
  const { terminal, note, live } = context;
  const start = (): Promise<Result> =>
    work({ timeoutSeconds, kvm, onOutput: terminal && note, signal: live?.stopping });
  if (!live) return start();
  const refusal = (): GlassdiskError =>
    new GlassdiskError(`The server is ${doing} already. Try again when that is done.`);
  const running = live.server.unattended.runner.alone(start, refusal);
  live.finishBeforeStop(running);
  return running;
}
