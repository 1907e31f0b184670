// Fills the folder from which dnsmasq hands out shim, GRUB and iPXE.
import { chmod, mkdir, readdir, readFile, rename, rm, stat, symlink, writeFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { codeOf, GlassdiskError, ignoreMissing, messageOf } from '../../base/errors.js';
import type { HostAndPort } from '../../transport/address.js';
import { ENTRY_HEADING, grubEntryScript } from './grub-scripts.js';
import { authoritiesOf } from './signature.js';

export const SHIM = 'shimx64.efi';
export const IPXE_FOR_BIOS = 'undionly.kpxe';
export const IPXE_FOR_UEFI = 'snponly.efi';
/** The name under which shim asks for the next program. */
export const GRUB = 'grubx64.efi';
/** Debian's GRUB looks for its script in this folder, at the top of the TFTP server. */
const GRUB_FOLDER = 'grub';
/** A GRUB that follows a DHCP proxy has this debugging message. Debian 13's has, and Debian 12's has not. */
const FOLLOWS_PROXY = 'proxy offer';
/** Far more than any boot loader takes. */
const MAX_PROGRAM_BYTES = 2 ** 26;

export interface Loaders {
  readonly shim: string;
  readonly grub: string;
  readonly ipxeFolder: string;
}

/** Makes the checks. `fillFolder` then does the work, and can be repeated, also after it was cut short. */
export async function planTftpFolder(
  folder: string,
  listener: HostAndPort,
  loaders: Loaders,
): Promise<{ warnings: string[]; fillFolder: () => Promise<void> }> {
  const { shim, grub, ipxeFolder } = loaders;
  const programs = [
    await signedProgram(SHIM, shim, 'Install shim-signed, or give --shim.'),
    await signedProgram(GRUB, grub, 'Install grub-efi-amd64-signed, or give --grub.'),
  ];
  for (const name of [IPXE_FOR_BIOS, IPXE_FOR_UEFI])
    programs.push(await program(name, join(ipxeFolder, name), 'Install ipxe, or give --tftp-root.'));
  const fail = (error: unknown): never => {
    throw error instanceof GlassdiskError ? error : new GlassdiskError(`Cannot fill ${folder}: ${messageOf(error)}`);
  };
  await checkIsOurs(folder).catch(fail);
  const warning = `this GRUB does not follow a DHCP proxy, so UEFI machines would stop at its prompt. On the network's DHCP server, set next-server to ${listener.host}, and no boot file. Or give --grub a newer one, such as Debian 13's.`;
  return {
    warnings: programs[1].bytes.includes(FOLLOWS_PROXY) ? [] : [warning],
    fillFolder: () => fill(folder, listener, programs).catch(fail),
  };
}

async function fill(folder: string, listener: HostAndPort, programs: readonly Program[]): Promise<void> {
  await mkdir(join(folder, GRUB_FOLDER), { recursive: true });
  // dnsmasq reads as another user.
  for (const path of [folder, join(folder, GRUB_FOLDER)]) await chmod(path, 0o755);
  await replace(join(folder, GRUB_FOLDER, 'grub.cfg'), (path) => writeReadable(path, grubEntryScript(listener)));
  // A link follows its package's updates. A file from elsewhere may vanish, or be hidden from dnsmasq.
  for (const { name, source, bytes } of programs)
    await replace(join(folder, name), (path) =>
      source.startsWith('/usr/') ? symlink(source, path) : writeReadable(path, bytes),
    );
}

interface Program {
  /** In the folder. */
  readonly name: string;
  readonly source: string;
  readonly bytes: Buffer;
}

async function program(name: string, path: string, advice: string): Promise<Program> {
  const source = resolve(path);
  try {
    const stats = await stat(source);
    if (!stats.isFile() || stats.size > MAX_PROGRAM_BYTES) throw new Error('It is not a boot loader');
    return { name, source, bytes: await readFile(source) };
  } catch (error) {
    const cause = codeOf(error) === 'ENOENT' ? 'There is no such file' : messageOf(error);
    throw new GlassdiskError(`Cannot read ${source}: ${cause}. ${advice}`);
  }
}

async function signedProgram(name: string, path: string, advice: string): Promise<Program> {
  const found = await program(name, path, advice);
  const { source, bytes } = found;
  const authorities = await authoritiesOf(async (at, length) => bytes.subarray(at, at + length), bytes.length);
  if (authorities.length === 0) throw new GlassdiskError(`${source} is not a signed EFI program. ${advice}`);
  return found;
}

/** Another boot server's files must not be overwritten. */
async function checkIsOurs(folder: string): Promise<void> {
  const script = await readFile(join(folder, GRUB_FOLDER, 'grub.cfg'), 'utf8').catch(() => undefined);
  if (script?.startsWith(ENTRY_HEADING)) return;
  const names = (await readdir(folder).catch(ignoreMissing)) ?? [];
  if (script !== undefined || names.some((name) => name !== GRUB_FOLDER))
    throw new GlassdiskError(`${folder} has other files in it. Give --secure-boot a new or empty folder.`);
}

/** A machine that is booting meanwhile gets the old file or the new one. */
async function replace(path: string, make: (path: string) => Promise<void>): Promise<void> {
  const part = `${path}.part`;
  await rm(part, { force: true });
  await make(part);
  await rename(part, path);
}

async function writeReadable(path: string, contents: Buffer | string): Promise<void> {
  await writeFile(path, contents, { flush: true });
  await chmod(path, 0o644);
}
