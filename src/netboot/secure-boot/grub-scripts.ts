// The scripts that the distribution's signed GRUB runs.
import { GlassdiskError } from '../../base/errors.js';
import { printable } from '../../base/names.js';
import type { HostAndPort } from '../../transport/address.js';
import { type BootScript, initrdsOf, RETRY_SECONDS } from '../ipxe.js';

/** Marks a TFTP folder as one that glassdisk may write to. */
export const ENTRY_HEADING = '# Written by glassdisk dnsmasq.';

/** What dnsmasq gives to every GRUB. Each then asks the boot listener itself, with its MAC address. */
export function grubEntryScript(listener: HostAndPort): string {
  return `${ENTRY_HEADING}
while true; do
  source "${topOf(listener)}/machines/$net_default_mac/grub.cfg"
  sleep ${RETRY_SECONDS}
done
`;
}

export function grubRedirectScript(path: string, listener: HostAndPort): string {
  return `source ${quoted(`${topOf(listener)}${path}`)}\n`;
}

export function grubBootScript(plan: BootScript, listener: HostAndPort): string {
  const file = (path: string): string => quoted(`${topOf(listener)}${path}`);
  const unloaded = 'The kernel was not loaded. With Secure Boot on, it must be signed by the maker of shim and GRUB.';
  return `${echo(plan.title)}
if linux ${[file(`${plan.folder}/kernel`), ...argumentsIn(plan.kernelArgs).map(quoted)].join(' ')}; then
  if initrd ${initrdsOf(plan).map(file).join(' ')}; then boot; fi
else
  ${echo(unloaded)}
fi
`;
}

/** The entry script asks again by itself. */
export function grubRefusalScript(cause: string): string {
  return `${echo(cause)}\n`;
}

/**
 * Splits a command line as Linux does. GRUB joins the words again, and puts double quotes around one that has a space.
 * It also puts a backslash before any quote inside a word, which Linux would not remove.
 */
export function argumentsIn(commandLine: string): string[] {
  if (commandLine.includes("'"))
    throw new GlassdiskError("GRUB cannot pass on a kernel argument that has a ' in it. Change --append.");
  return (commandLine.match(/(?:"[^"]*"?|[^\s"])+/g) ?? []).map((word) => word.replaceAll('"', ''));
}

const topOf = ({ host, port }: HostAndPort): string => `(tftp,${host}:${port})/${host}`;
const echo = (text: string): string => `echo ${quoted(`glassdisk: ${printable(text)}`)}`;
/** Between single quotes, GRUB takes every other character as it is. */
const quoted = (text: string): string => `'${text.replaceAll("'", "'\\''")}'`;
