// Decides whether a version can start on a machine that has Secure Boot on.
import { messageOf } from '../../base/errors.js';
import type { BootFiles, StackOpener } from '../boot-files.js';
import { diskOf } from '../stack-reader.js';
import { argumentsIn } from './grub-scripts.js';
import { authoritiesOf } from './signature.js';

export interface SecureBootSupport {
  /** The authorities that the kernel's signatures name. A machine's shim must trust one of them. */
  readonly signedBy: readonly string[];
  /** A sentence that says why it cannot start, whatever the machine trusts. */
  readonly obstacle: string | null;
}

export async function secureBootSupportOf(files: BootFiles, open: StackOpener): Promise<SecureBootSupport> {
  const signedBy = await open(files.layerId, (layers) => {
    const kernel = diskOf(layers).of(files.kernel.ranges);
    return authoritiesOf((offset, length) => kernel.read(offset, length), kernel.sizeBytes);
  });
  if (signedBy.length === 0) return { signedBy, obstacle: 'The kernel is not signed.' };
  try {
    argumentsIn(files.append);
    return { signedBy, obstacle: null };
  } catch (error) {
    return { signedBy, obstacle: messageOf(error) };
  }
}
