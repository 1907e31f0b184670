// The iPXE scripts that ask who is there.
import { formatAddress, type HostAndPort } from '../../transport/address.js';
import { asText, retry, script } from '../ipxe.js';
import type { Menu } from './menu.js';

/** Long enough to read a line. A key ends it sooner. */
const READING_MS = 5000;
const START_OVER = 'chain --replace --autofree /boot.ipxe || goto again';
/** iPXE would offer these to the next person, and to an iSCSI target. */
const FORGET = ['clear username', 'clear password'];

/**
 * iPXE leaves this part of a URL out when it prints one. Both are sent in hexadecimal, since iPXE would otherwise expand
 * a `${…}` that was typed.
 */
export function loginScript(listener: HostAndPort, path: string, title?: string): string {
  const url = `http://\${username:hexraw}:\${password:hexraw}@${formatAddress(listener)}${path}`;
  return script(
    // The form has no room for a title.
    ...(title ? [`echo glassdisk: ${asText(title)}`, 'prompt Press a key to go on. ||'] : []),
    ':ask',
    ...FORGET,
    'login || goto ask',
    `isset \${username:hexraw} || goto ask`,
    `isset \${password:hexraw} || goto ask`,
    `chain --replace --autofree ${url} ||`,
    ...FORGET,
    ...retry(),
  );
}

/** What was typed, from the Authorization header of the request that `loginScript` makes. */
export function loginIn(header = ''): { name: string; password: string } | undefined {
  const encoded = /^Basic (\S+)$/i.exec(header)?.[1];
  if (encoded === undefined) return undefined;
  const parts = Buffer.from(encoded, 'base64').toString().split(':');
  const [name, password = ''] = parts.map((hex) => Buffer.from(hex, 'hex').toString());
  return { name, password };
}

/** For every script that follows the one that took the password. */
export function forgettingPassword(text: string): string {
  return text.replace('\n', `\n${FORGET.join('\n')}\n`);
}

export function menuScript({ title, labels, path }: Menu): string {
  return script(
    `menu ${asText(title)}`,
    ...labels.map((label, index) => `item ${keyOf(index)}${index} ${index + 1}. ${asText(label)}`),
    'item cancel Cancel',
    'choose choice || goto cancel',
    `iseq \${choice} cancel && goto cancel ||`,
    `chain --replace --autofree ${path}/\${choice} || goto again`,
    ':cancel',
    START_OVER,
    ...retry(),
  );
}

const keyOf = (index: number): string => (index < 9 ? `--key ${index + 1} ` : '');

export function signInRefusalScript(cause: string): string {
  return script(`prompt --timeout ${READING_MS} glassdisk: ${asText(cause)} ||`, START_OVER, ...retry());
}
