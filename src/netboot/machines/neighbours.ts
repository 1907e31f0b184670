// Checks that a request comes from the machine whose MAC address it names.
import { readFile } from 'node:fs/promises';
import { GlassdiskError } from '../../base/errors.js';
import type { UserRecord } from '../../store/catalog/catalog.js';

/** In /proc/net/arp, the flag of an entry whose hardware address is known. */
const ATF_COM = 2;

/**
 * On the server's own segment, the kernel knows which card has the address. Behind a router it does not, and then the
 * machine's user must be limited to that one address.
 */
export async function checkIsMachine(address: string, mac: string, { name, access }: UserRecord): Promise<void> {
  const cards = await cardsAt(address);
  if (cards.length > 0 && !cards.includes(mac))
    throw new GlassdiskError(`The machine at ${address} is ${cards[0]}, and not ${mac}.`, 'EPERM');
  if (cards.length === 0 && !access.addresses.some((range) => range.replace(/\/(32|128)$/, '') === address))
    throw new GlassdiskError(
      `The server cannot tell that ${address} is ${mac}, since it is not on the same network segment. ` +
        `If it is, run: glassdisk disk set ${name} --allow ${address}`,
      'EPERM',
    );
}

async function cardsAt(address: string): Promise<string[]> {
  const table = await readFile('/proc/net/arp', 'latin1').catch(() => '');
  return table
    .split('\n')
    .map((line) => line.split(/\s+/))
    .filter(([ip, , flags]) => ip === address && Number(flags) & ATF_COM)
    .map(([, , , mac]) => mac);
}
