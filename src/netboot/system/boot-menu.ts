// Reads the menu of the image's own boot loader: GRUB 2, the Boot Loader Specification's entries, or extlinux.
import { posix } from 'node:path';
import type { FileTree } from '../../formats/volumes/file-system.js';
import { type GrubItem, GrubVariables, itemAt, parseGrubMenu } from './grub.js';
import { keyedLines, type Menu, type MenuEntry, wordsOf } from './menu-entry.js';
import { orderFor, ranked } from './releases.js';

/** These two bound the time that sorting the entries takes. Both are far above what a real /boot has. */
const MAX_ENTRY_FILES = 1024;
const MAX_RELEASE_LENGTH = 255;
const EXTLINUX_FILES = ['extlinux/extlinux.conf', 'extlinux.conf', 'syslinux/syslinux.cfg'];

/** `folder` is /boot, as a path in its file system. */
export async function menuIn(files: FileTree, folder: string): Promise<Menu | undefined> {
  const textOf = (path: string): Promise<string | undefined> => files.textOf(`${folder}/${path}`);
  const grubFile = async (name: string): Promise<string | undefined> =>
    (await textOf(`grub2/${name}`)) ?? textOf(`grub/${name}`);
  const variables = new GrubVariables((await grubFile('grubenv')) ?? '');
  const entryTexts = new Map<string, string>();
  for (const name of (await files.namesIn(`${folder}/loader/entries`)).slice(0, MAX_ENTRY_FILES))
    if (name.endsWith('.conf')) entryTexts.set(name, (await textOf(`loader/entries/${name}`)) ?? '');

  const grub = parseGrubMenu((await grubFile('grub.cfg')) ?? '', variables, () => loaderEntries(entryTexts, variables));
  if (grub.defaultEntry) return grub;
  if (entryTexts.size > 0) {
    // Under UEFI, grub.cfg may be on the FAT partition, or the loader may be systemd-boot.
    const entries = loaderEntries(entryTexts, variables);
    const pattern = new Map(keyedLines((await textOf('loader/loader.conf')) ?? '')).get('default');
    const matching = pattern && entries.find(({ names }) => names.some((name) => matchesGlob(name, pattern)));
    return { entries, defaultEntry: matching || itemAt(entries, variables.values.get('saved_entry') ?? '') };
  }
  for (const path of EXTLINUX_FILES) {
    const text = await textOf(path);
    if (text !== undefined) return parseExtlinux(text, posix.dirname(`/${folder}/${path}`));
  }
  return undefined;
}

/** One entry from each file, with the best kernel first. */
function loaderEntries(texts: ReadonlyMap<string, string>, variables: GrubVariables): GrubItem[] {
  const entries = [...texts].map(([fileName, text]) => {
    const lines = keyedLines(text);
    const valuesOf = (wanted: string): string[] => lines.filter(([key]) => key === wanted).map(([, value]) => value);
    const wordsFor = (key: string): string[] => wordsOf(variables.expand(valuesOf(key).join(' ')));
    const [kernel] = wordsFor('linux');
    const release = /vmlinuz-(.*)/.exec(kernel ?? '')?.[1] ?? valuesOf('version')[0] ?? '';
    return {
      names: [fileName, fileName.replace(/\.conf$/, ''), ...valuesOf('title'), ...valuesOf('id')],
      release: release.slice(0, MAX_RELEASE_LENGTH),
      kernel,
      initrds: wordsFor('initrd'),
      options: wordsFor('options'),
    };
  });
  const releases = entries.map(({ release }) => release);
  return ranked(entries, orderFor(releases, false));
}

/** Only `*` is special. No regular expression is built, since the image could make one that runs for hours. */
function matchesGlob(name: string, pattern: string): boolean {
  const [first, ...parts] = pattern.split('*');
  const last = parts.pop();
  if (last === undefined) return name === first;
  let at = first.length;
  for (const part of parts) {
    at = name.indexOf(part, at);
    if (at < 0) return false;
    at += part.length;
  }
  return name.startsWith(first) && name.slice(at).endsWith(last);
}

/** Paths count from `base`, the folder of the file. */
function parseExtlinux(text: string, base: string): Menu {
  const labelled = new Map<string, MenuEntry>();
  const pathsIn = (list: string): string[] => list.split(',').map((path) => posix.resolve(base, path));
  let entry: MenuEntry = { initrds: [], options: [] };
  let wanted = '';
  let marked: MenuEntry | undefined;
  for (const [key, value] of keyedLines(text)) {
    if (key === 'label') {
      entry = { initrds: [], options: [] };
      labelled.set(value, entry);
    }
    if (key === 'default') wanted = value;
    if (key === 'menu' && value.toLowerCase() === 'default') marked = entry;
    if (key === 'linux' || key === 'kernel') entry.kernel = posix.resolve(base, value);
    if (key === 'append') entry.options = wordsOf(value);
    const initrds = key === 'initrd' ? value : key === 'append' && /(?<!\S)initrd=(\S+)/.exec(value)?.[1];
    if (initrds) entry.initrds = pathsIn(initrds);
  }
  const entries = [...labelled.values()];
  return { entries, defaultEntry: marked ?? labelled.get(wanted) ?? entries[0] };
}
