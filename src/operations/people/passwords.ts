import { GlassdiskError } from '../../base/errors.js';
import { flag } from '../arguments.js';
import type { Context } from '../operation.js';

export const mustChange = flag('--must-change', 'make them choose a password of their own when they next sign in');

/** A request has the password in its body. A command asks for it, once the operation has made its checks. */
export function passwordSource(
  { terminal }: Context,
  given: string | undefined,
  how: 'readPassword' | 'readNewPassword',
): (name: string) => Promise<string> {
  return async (name) => {
    if (terminal) return terminal[how](name);
    if (given === undefined) throw new GlassdiskError('Give a password.');
    return given;
  };
}
