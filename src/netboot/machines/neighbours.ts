// Checks that a request comes from the machine whose MAC address it names.
import { readFile } from 'node:fs/promises';
import { isIPv4 } from 'node:net';
import { GlassdiskError } from '../../base/errors.js';
import { inRanges, isLoopback } from '../../store/access.js';
import type { UserRecord } from '../../store/catalog/catalog.js';
import { checkWithRouters, type Router } from './routers.js';

/** In /proc/net/arp, the flag of an entry whose hardware address is known. */
const ATF_COM = 2;

/**
 * On the server's own segment, the kernel knows which card has the address. Elsewhere, either the machine's user is
 * limited to that one address, or a router says which card has it.
 */
export async function checkIsMachine(
  address: string,
  mac: string,
  { name, access }: UserRecord,
  routers: readonly Router[],
): Promise<void> {
  const refusal = (message: string): Error => new GlassdiskError(message, 'EPERM');
  const cards = await cardsAt(address);
  if (cards.includes(mac)) return;
  if (cards.length > 0) throw refusal(`The machine at ${address} is ${cards[0]}, and not ${mac}.`);
  if (access.addresses.some((range) => range.replace(/\/(32|128)$/, '') === address)) return;
  const mayBeRouted = isIPv4(address) && !isLoopback(address);
  if (routers.length === 0 || !mayBeRouted)
    throw refusal(
      `The server cannot tell that ${address} is ${mac}, since it is not on the same network segment. ` +
        `${mayBeRouted ? 'Serve with --router, or if' : 'If'} it is, run: glassdisk disk set ${name} --allow ${address}`,
    );
  // A router also knows networks such as the guests', where no switch keeps anyone from taking a machine's MAC address.
  if (!inRanges(address, access.addresses))
    throw refusal(`${address} is behind a router. Name its room's network: glassdisk disk set ${name} --allow RANGE`);
  await checkWithRouters(routers, address, mac);
}

async function cardsAt(address: string): Promise<string[]> {
  const table = await readFile('/proc/net/arp', 'latin1').catch(() => '');
  return table
    .split('\n')
    .map((line) => line.split(/\s+/))
    .filter(([ip, , flags]) => ip === address && Number(flags) & ATF_COM)
    .map(([, , , mac]) => mac);
}
