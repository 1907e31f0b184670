// The scripts that iPXE runs.
import { posix } from 'node:path';
import { GlassdiskError } from '../base/errors.js';
import { DEFAULT_PORT } from '../nbd/protocol.js';
import { formatAddress } from '../transport/address.js';
import type { BootFiles } from './boot-files.js';

/** How long a machine that cannot boot waits before it asks again. */
export const RETRY_SECONDS = 10;
/** The longest part of a host name that DNS allows. */
const MAX_LABEL_LENGTH = 63;
export const RECONNECT_INITRD_PATH = '/reconnect.img';

export interface BootTarget {
  readonly host: string;
  readonly port: number;
  /** `USER/TOKEN` */
  readonly exportName: string;
  readonly mac: string;
  /** The name of the machine's own user, also while it boots a draft. */
  readonly machineName: string;
}

export const SCRIPT_HEADING = '#!ipxe\n';

export const script = (...lines: string[]): string => `${SCRIPT_HEADING}${lines.join('\n')}\n`;

/** DHCP gives every machine the same URL. This script makes each ask again with the MAC address that it booted from. */
export const ENTRY_SCRIPT: string = script(`chain --replace --autofree /machines/\${netX/mac:hexhyp}/script`);

export function kernelArguments(
  { syntax, root, append }: BootFiles,
  { host, port, exportName, mac, machineName }: BootTarget,
): string {
  const server = formatAddress({ host, port });
  // With this, only the card that booted waits for DHCP.
  const card = `ip=dhcp BOOTIF=01-${mac.replaceAll(':', '-')}`;
  const namesItself = /(?<!\S)systemd\.hostname=/.test(append);
  const network = namesItself ? card : `${card} systemd.hostname=${hostNameOf(machineName)}`;
  if (syntax === 'debian') {
    const device = root.startsWith('/dev/nbd') ? '' : ' nbddev=/dev/nbd0';
    return `${network} root=${root}${device} rw nbdroot=${server}/${exportName} ${append}`.trim();
  }
  // dracut's NBD option has one field for either a port or an export's name.
  if (port !== DEFAULT_PORT)
    throw new GlassdiskError(
      `dracut reaches a named export on port ${DEFAULT_PORT} only, and the server listens on ${port}.`,
    );
  const nbd = `nbd:${server.replace(/:\d+$/, '')}:${exportName}`;
  return `${network} ${root === '/dev/nbd0' ? `root=${nbd}` : `root=${root} netroot=${nbd}`} rw ${append}`.trim();
}

/** A user's name may have what a host name may not: "_", an empty or long label, or a hyphen at the end of a label. */
function hostNameOf(name: string): string {
  const labels = name.replaceAll('_', '-').split('.');
  return labels
    .map((label) => label.slice(0, MAX_LABEL_LENGTH).replace(/^-+|-+$/g, ''))
    .filter(Boolean)
    .join('.');
}

export interface BootScript {
  readonly title: string;
  /** The URL path of the kernel and the initrd. */
  readonly folder: string;
  readonly kernelArgs: string;
  /** Whether the reconnect daemon's initrd follows the image's. */
  readonly reconnects: boolean;
}

export function initrdsOf({ folder, reconnects }: BootScript): string[] {
  return [`${folder}/initrd`, ...(reconnects ? [RECONNECT_INITRD_PATH] : [])];
}

export function bootScript(boot: BootScript): string {
  const { title, folder, kernelArgs } = boot;
  const initrds = initrdsOf(boot);
  // Under UEFI, the kernel has to be told the names of its initrds.
  const names = initrds.map((path) => `initrd=${posix.basename(path)}`).join(' ');
  return script(
    `echo glassdisk: ${asText(title)}`,
    `kernel ${folder}/kernel ${names} ${kernelArgs} || goto again`,
    ...initrds.map((path) => `initrd ${path} || goto again`),
    'boot ||',
    ...retry(),
  );
}

export interface SanScript {
  readonly title: string;
  readonly sanUri: string;
  readonly machineName: string;
}

export function sanScript({ title, sanUri, machineName }: SanScript): string {
  return script(
    `echo glassdisk: ${asText(title)}`,
    // iPXE passes this on in the iBFT, and names its initiator after it.
    `set hostname ${hostNameOf(machineName).toLowerCase()}`,
    `sanboot ${sanUri} ||`,
    ...retry(),
  );
}

/** The machine shows the cause, and boots by itself once that is mended. */
export function refusalScript(cause: string): string {
  return script(`echo glassdisk: ${asText(cause)}`, ...retry());
}

export function retry(): string[] {
  return [':again', `sleep ${RETRY_SECONDS}`, 'imgfree', 'chain --replace --autofree /boot.ipxe || goto again'];
}

/** iPXE expands `${…}`, and takes `||`, `&&`, `;` and `#` for syntax. */
export function asText(text: string): string {
  return text.replace(/[^\w .,:/()=+@-]/g, ' ');
}
