// Reads, shows and changes the script of a group. None of this runs it.
import { isUtf8 } from 'node:buffer';
import { createReadStream } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { GlassdiskError, messageOf } from '../../base/errors.js';
import { formatSize } from '../../base/sizes.js';
import type { Catalog } from '../../store/catalog/catalog.js';
import {
  deleteGroupScript,
  findGroupScript,
  type GroupScript,
  saveGroupScript,
} from '../../store/catalog/group-scripts.js';
import type { Confirmable, Outcome } from '../../store/operations/operation.js';
import type { Store } from '../../store/store.js';

/** Scripts are kept in the catalog, which is copied whole after every change. */
const MAX_SCRIPT_BYTES = 256 * 1024;

export async function readScriptFile(path: string): Promise<string> {
  const bytes = await buffer(createReadStream(path, { end: MAX_SCRIPT_BYTES })).catch((error) => {
    throw new GlassdiskError(`Cannot read the script ${path}: ${messageOf(error)}.`);
  });
  checkSize(bytes.length);
  if (!isUtf8(bytes)) throw new GlassdiskError(`The script ${path} is not text in UTF-8.`);
  return bytes.toString();
}

/** Returns it without the byte order mark and the line ends of Windows, on which a shell would stumble. */
export function checkedScript(text: string): string {
  checkSize(Buffer.byteLength(text));
  if (text.includes('\0')) throw new GlassdiskError('The script is not text in UTF-8: it has a zero byte.');
  if (text.trim() === '') throw new GlassdiskError('The script is empty.');
  return text.replace(/^\uFEFF/, '').replace(/\r+\n?/g, '\n');
}

export function scriptOfGroup(catalog: Catalog, name: string): GroupScript {
  catalog.checkIsOrigin();
  const found = findGroupScript(catalog, catalog.group(name).name);
  if (found) return found;
  throw new GlassdiskError(
    `The group ${name} has no script. Give it one with: glassdisk group script ${name} --set FILE`,
  );
}

export function setGroupScript({ catalog }: Store, name: string, text: string): Promise<Outcome> {
  const script = checkedScript(text);
  return catalog.write(() => {
    catalog.checkIsOrigin();
    if (findGroupScript(catalog, catalog.group(name).name)?.script === script)
      return { report: [`The group ${name} has that script already.`] };
    saveGroupScript(catalog, { name, script, built: null });
    return {
      report: [
        `Saved the script of group ${name}. It starts from the bare image, so it must install all of the group's software.`,
        `To run it: glassdisk group rebuild ${name}`,
      ],
    };
  });
}

export async function removeGroupScript({ catalog }: Store, name: string, { confirm }: Confirmable): Promise<Outcome> {
  await catalog.read(() => scriptOfGroup(catalog, name));
  await confirm?.(`This deletes the script of group ${name}.`);
  await catalog.write(() => deleteGroupScript(catalog, name));
  return { report: [`Deleted the script of group ${name}. Its versions stay as they are.`] };
}

function checkSize(bytes: number): void {
  if (bytes > MAX_SCRIPT_BYTES)
    throw new GlassdiskError(`The script is over ${formatSize(MAX_SCRIPT_BYTES)}. Have it download large files.`);
}
