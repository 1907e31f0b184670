// Turns the names in a folder into ones that Windows, macOS and Linux all take as plain, separate names.
import { extname } from 'node:path';

/** Of the 255 that a name may have, this leaves room for an ending and a number. */
const MAX_STEM_BYTES = 200;
const MAX_ENDING_CHARACTERS = 10;
/** Windows takes these for devices, whatever their ending. */
const DEVICE = /^(?=(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[\d¹²³]) *(\.|$))/i;

/** Returns a function for the names of one folder. One that it has given already, in any case, gets a number. */
export function portableNamer(): (name: string) => string {
  const taken = new Set<string>();
  const lastNumbers = new Map<string, number>();
  return (name) => {
    const ending = extname(name).length > MAX_ENDING_CHARACTERS ? '' : extname(name);
    const stem = `${Buffer.from(name.slice(0, name.length - ending.length)).subarray(0, MAX_STEM_BYTES)}`;
    const numbered = (number: number): string =>
      `${stem}${number > 1 ? ` (${number})` : ''}${ending}`
        .normalize()
        // Windows drops a last dot or space, which would make ".." of ".. ".
        .replace(/[\p{Cc}\p{Bidi_Control}\uFFFD"*/:<>?\\|]|[. ]$/gu, '_')
        .replace(DEVICE, '_');
    const key = (number: number): string => numbered(number).toUpperCase();
    let number = lastNumbers.get(key(1)) ?? 1;
    while (taken.has(key(number))) number++;
    lastNumbers.set(key(1), number);
    taken.add(key(number));
    return numbered(number);
  };
}
