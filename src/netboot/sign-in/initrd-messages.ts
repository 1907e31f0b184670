// What the second initrd is told about a person: kernel arguments for assets/session/Session.pm, and replies for
// assets/session/Dialog.pm, which asks who is there under a boot loader that cannot.
import { printable } from '../../base/names.js';
import { formatAddress, type HostAndPort } from '../../transport/address.js';
import type { Menu } from './menu.js';

interface Account {
  readonly name: string;
  readonly uid: number;
}

const lines = (...each: string[]): string => `${each.map(printable).join('\n')}\n`;

export function sessionArguments({ name, uid }: Account, homeExport: string): string[] {
  return [`glassdisk.person=${name}`, `glassdisk.uid=${uid}`, `glassdisk.home=${homeExport}`];
}

/** For the agent. `listener` must be an IP address, as below. */
export function agentArguments(listener: HostAndPort): string[] {
  return [`glassdisk.listener=${formatAddress(listener)}`];
}

/** `listener` must be an IP address, since an initrd cannot look up a name. */
export function askArguments(listener: HostAndPort, path: string): string[] {
  return [`glassdisk.ask=${formatAddress(listener)}${path}`];
}

export function menuReply({ title, labels, path }: Menu): string {
  return lines(`say ${title}`, ...labels.map((label, index) => `choice ${path}/${index} ${label}`));
}

export function refusalReply(cause: string): string {
  return lines(`say ${cause}`);
}

/** The next name and password go to `path`. */
export function loginReply(title: string, path: string): string {
  return lines(`say ${title}`, `login ${path}`);
}

export function sessionReply({ name, uid }: Account, homeExport: string): string {
  return lines(`session ${name} ${homeExport} ${uid}`);
}

export function restartReply(title: string): string {
  return lines(`restart Starting ${title}.`);
}
