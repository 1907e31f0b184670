// Finds out which machine a request to the boot listener comes from, and how it reaches the server.
import { isIP } from 'node:net';
import type { FastifyRequest } from 'fastify';
import { GlassdiskError } from '../../base/errors.js';
import { checkIsMachine } from '../../netboot/machines/neighbours.js';
import type { Router } from '../../netboot/machines/routers.js';
import type { WaitingMachines } from '../../netboot/machines/waiting.js';
import { checkMayOpen, isLoopback } from '../../store/access.js';
import type { Catalog, UserRecord } from '../../store/catalog/catalog.js';
import { draftsIn } from '../../store/catalog/drafts.js';
import { hasPermit } from '../../store/catalog/grants.js';
import { parseMac, userOfMachine } from '../../store/catalog/machines.js';
import { personalDiskNamed } from '../../store/catalog/people.js';
import type { HostAndPort } from '../../transport/address.js';

export type MachineRequest = FastifyRequest<{ Params: { mac: string } }>;

/** What is needed of such a request, which one over TFTP also has. */
export interface MachineCall extends Pick<MachineRequest, 'params' | 'ip' | 'host'> {
  readonly socket: { readonly localAddress?: string; readonly localPort?: number };
}

export interface Caller {
  readonly mac: string;
  readonly address: string;
  /** The machine's own user, after which it is named. */
  readonly own: UserRecord;
  /** The draft that it is to boot instead. */
  readonly draft: UserRecord | undefined;
  /** The path under which its routes are. */
  readonly folder: string;
  /** The boot listener, by the name that the machine used for it. That also works behind NAT. */
  readonly listener: HostAndPort;
  /** The server's address on the machine's network. */
  readonly localAddress: string;
  /** Its boot loader is GRUB, which cannot make a SAN boot. */
  readonly needsKernel?: boolean;
}

/** Throws if the machine is unknown or its rules refuse it. One with a guarded disk must also be who it says. */
export async function identifyCaller(
  catalog: Catalog,
  waiting: WaitingMachines,
  routers: readonly Router[],
  request: MachineCall,
): Promise<Caller> {
  const mac = parseMac(request.params.mac);
  const address = addressOf(request);
  const { own, draft } = await catalog.read(() => {
    const name = userOfMachine(catalog, mac);
    if (name) return usersOf(catalog, name);
    const enrol = `glassdisk machine enrol NAME --number ${waiting.note(mac, address)}`;
    throw new GlassdiskError(
      `This machine is not registered. On the server, run: glassdisk machine add ${mac} NAME or: ${enrol}`,
    );
  });
  checkMayOpen({ address }, draft ?? own);
  if (own.access.guarded || draft?.access.guarded) await checkIsMachine(address, mac, own, routers);
  const localAddress = withoutMapping(request.socket.localAddress);
  const [, name, ipv6, port] = /^(?:([\w.-]+)|\[([\da-f:]+)\])(?::(\d{1,5}))?$/i.exec(request.host) ?? [];
  const listener = { host: name ?? ipv6 ?? localAddress, port: Number(port ?? request.socket.localPort) };
  return { mac, address, own, draft, folder: `/machines/${mac.replaceAll(':', '-')}`, listener, localAddress };
}

/** Which of a protocol's addresses to give the machine. Undefined if it can reach none. */
export function addressFor(caller: Caller, listening: readonly HostAndPort[]): HostAndPort | undefined {
  const shared = listening.find(({ host }) => ['0.0.0.0', '::', caller.localAddress].includes(host));
  return shared ? { host: caller.listener.host, port: shared.port } : listening.find(({ host }) => !isLoopback(host));
}

/** The boot listener for the second initrd, which cannot look up a name. */
export function numericListenerOf({ listener, localAddress }: Caller): HostAndPort {
  return isIP(listener.host) ? listener : { ...listener, host: localAddress };
}

export function addressOf({ ip }: Pick<FastifyRequest, 'ip'>): string {
  return withoutMapping(ip);
}

function usersOf(catalog: Catalog, name: string): Pick<Caller, 'own' | 'draft'> {
  if (personalDiskNamed(catalog, name))
    throw new GlassdiskError(`This machine is registered to ${name}, which opens only when its owner signs in.`);
  const lent = draftsIn(catalog).find(({ borrower }) => borrower === name);
  const draft = lent && catalog.user(lent.user);
  const isPermitted = draft && (!draft.access.guarded || hasPermit(catalog, draft.name));
  return { own: catalog.user(name), draft: isPermitted ? draft : undefined };
}

const withoutMapping = (address = ''): string => address.replace(/^::ffff:(?=\d+\.)/, '');
