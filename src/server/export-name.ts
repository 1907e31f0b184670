import { GlassdiskError } from '../base/errors.js';
import { quote } from '../base/names.js';

export interface ExportName {
  readonly user: string;
  /** Names one boot of one machine. */
  readonly token?: string;
  /** The client has this boot's disk mounted, so the token must not begin a new boot. */
  readonly resumes?: boolean;
}

/** Reads `USER`, `USER/TOKEN` or `USER/TOKEN/resume`. Debian's boot script may put a slash in front. */
export function parseExportName(name: string): ExportName {
  const [user, ...rest] = name.replace(/^\//, '').split('/');
  if (user === '' && rest.length === 0) {
    throw new GlassdiskError('No export was named. Give the name of a disk, as in nbd://HOST/DISK.');
  }
  if (rest.length === 0) return { user };
  const resumes = rest.length === 2 && rest[1] === 'resume';
  const token = resumes ? rest[0] : rest.join('/');
  if (!/^[A-Za-z0-9._-]{1,128}$/.test(token)) {
    // The rest may be a secret with a slip in it, and this message is logged.
    throw new GlassdiskError(
      `${quote(`${user}/...`)} is not DISK or DISK/TOKEN. A token has 1 to 128 letters, digits, ".", "_" and "-".`,
    );
  }
  return { user, token, resumes };
}
