// Packs the second initrd: the reconnect daemon from assets/reconnect, and a person's session from assets/session.
import { readdir, readFile } from 'node:fs/promises';
import { gzipSync } from 'node:zlib';
import { type CpioEntry, cpioOf } from './cpio.js';

/** The same from src and from dist. */
const ASSETS = ['reconnect', 'session'].map((name) => new URL(`../../../assets/${name}/`, import.meta.url));
const FOLDER = 'glassdisk';
const dracutHooks = (stage: string): string[] =>
  ['lib', 'var/lib'].map((folder) => `${folder}/dracut/hooks/${stage}/50-NAME.sh`);
/**
 * Where each tool looks for hooks. Their folders are left out of the archive, since a folder would replace a symbolic
 * link of the first initrd. Linux skips a file whose folder is missing, so each initrd gets only its own tool's hook.
 */
const HOOKS: Readonly<Record<string, readonly string[]>> = {
  'initramfs-tools.sh': ['conf/conf.d/NAME'],
  'dracut.sh': dracutHooks('pre-pivot'),
  'early.sh': [`${FOLDER}/early.sh`, ...dracutHooks('cmdline')],
};
/** An LZ4 stream has no end mark, so Linux needs these zeroes to find the end of a first initrd in that format. */
const SEPARATOR = Buffer.alloc(4);

export function reconnectInitrd(): Promise<Buffer> {
  return initrdOf(ASSETS);
}

/**
 * Packs folders of assets with their hooks, and the files in `more`, which are given by name. An initrd that
 * follows another of these needs a `hookName` of its own.
 */
export async function initrdOf(
  folders: readonly URL[],
  more: Readonly<Record<string, string | Buffer>> = {},
  hookName = FOLDER,
): Promise<Buffer> {
  const entries: CpioEntry[] = [{ path: FOLDER }];
  for (const [name, text] of Object.entries(more))
    entries.push({ path: `${FOLDER}/${name}`, contents: Buffer.from(text) });
  for (const assets of folders)
    for (const name of (await readdir(assets)).sort()) {
      const contents = await readFile(new URL(name, assets));
      for (const path of HOOKS[name]?.map((hook) => hook.replace('NAME', hookName)) ?? [`${FOLDER}/${name}`])
        entries.push({ path, contents });
    }
  // UEFI joins initrds without padding, and only a compressed archive may begin at any offset.
  return Buffer.concat([SEPARATOR, gzipSync(cpioOf(entries))]);
}
