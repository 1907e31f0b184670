// Decodes the small text files that come with a disk: VMDK descriptors, OVF descriptors and manifests.
import { codecs, encodingOf, WINDOWS_1252 } from '../../base/text/encoding.js';

/** The text ends at the first NUL, since descriptors are padded with them. */
export function descriptorText(bytes: Buffer): string {
  const padding = bytes.indexOf('\0\0');
  const found = encodingOf(padding < 0 ? bytes : bytes.subarray(0, padding));
  // VMware on Windows writes in the system's code page, and declares which that is.
  const declared =
    found === WINDOWS_1252 && /\bencoding\s*=\s*["'](?!utf)([\w-]+)/i.exec(bytes.toString('latin1'))?.[1];
  return codecs()
    .decode(bytes, declared && codecs().encodingExists(declared) ? declared : found)
    .split('\0', 1)[0];
}

/** Whether the text can have the pattern, in any encoding. This spares a raw disk the detector. */
export function mayHave(bytes: Buffer, pattern: RegExp): boolean {
  return pattern.test(bytes.toString('latin1').replace(/\0+/g, ''));
}
