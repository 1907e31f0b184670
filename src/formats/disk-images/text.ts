// Decodes the small text files that come with a disk: VMDK descriptors, OVF descriptors and manifests.
import { isUtf8 } from 'node:buffer';

/** The text ends at the first NUL, since descriptors are padded with them. */
export function decodeText(bytes: Buffer): string {
  return new TextDecoder(encodingOf(bytes)).decode(bytes).split('\0', 1)[0];
}

function encodingOf(bytes: Buffer): string {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf-16le';
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return 'utf-16be';
  const end = bytes.indexOf(0);
  if (isUtf8(end < 0 ? bytes : bytes.subarray(0, end))) return 'utf-8';
  // VMware on Windows writes in the system's code page, and declares which that is.
  const declared = /\bencoding\s*=\s*["']([\w-]+)/.exec(bytes.toString('latin1'))?.[1];
  try {
    return new TextDecoder(declared ?? 'windows-1252').encoding;
  } catch {
    return 'windows-1252';
  }
}
