import { GlassdiskError } from '../../base/errors.js';
import type { Context } from '../operation.js';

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
