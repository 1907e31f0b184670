// What GRUB fetches in a Secure Boot: the boot listener's files and its own script, over TFTP.
import assert from 'node:assert';
import { createHmac, randomBytes } from 'node:crypto';
import { isIPv4 } from 'node:net';
import { Readable } from 'node:stream';
import { GlassdiskError, messageOf } from '../../base/errors.js';
import { RECONNECT_INITRD_PATH } from '../../netboot/ipxe.js';
import { grubBootScript, grubRedirectScript, grubRefusalScript } from '../../netboot/secure-boot/grub-scripts.js';
import { type SizedStream, type TftpRequest, TftpServer } from '../../netboot/secure-boot/tftp.js';
import type { HostAndPort } from '../../transport/address.js';
import { isSameSecret } from '../http.js';
import type { BootContext } from './boot-context.js';
import type { Caller, MachineCall } from './callers.js';
import { openBootFile } from './file-routes.js';

/** /machines/MAC/grub.cfg, /machines/MAC/COOKIE/grub.cfg, and /machines/MAC/LAYER/kernel or initrd. */
const MACHINE_PATH = /^\/machines\/([\da-fA-F:-]{17})(?:\/([\w-]+))?\/(grub\.cfg|kernel|initrd)$/;
const COOKIE_KEY = randomBytes(32);

/** Listens on the boot listener's port, for UDP and IPv4. If it cannot, iPXE's machines still boot. */
export async function startTftp(context: BootContext, { host, port }: HostAndPort): Promise<TftpServer | undefined> {
  if (!isIPv4(host) && host !== '::') return undefined;
  const { log } = context.store;
  const open = async (request: TftpRequest): Promise<SizedStream> => {
    if (request.path === RECONNECT_INITRD_PATH) return streamOf(context.secondInitrd);
    const file = await openForMachine(context, request, port).catch((error) => {
      log(`The machine at ${request.address} cannot boot: ${messageOf(error)}`);
      throw new GlassdiskError("See the server's log.");
    });
    return file ?? Promise.reject(new GlassdiskError('There is no such file.'));
  };
  return TftpServer.start({ host: isIPv4(host) ? host : '0.0.0.0', port }, open).catch((error) => {
    log(`Machines with Secure Boot cannot boot, since UDP port ${port} cannot be opened: ${messageOf(error)}`);
    return undefined;
  });
}

async function openForMachine(
  context: BootContext,
  { path, address, host, localAddress }: TftpRequest,
  port: number,
): Promise<SizedStream | undefined> {
  const [, mac, folder = '', name] = MACHINE_PATH.exec(path) ?? [];
  if (mac === undefined) return undefined;
  const call: MachineCall = { params: { mac }, ip: address, host, socket: { localAddress, localPort: port } };
  if (name === 'kernel' || name === 'initrd') return openBootFile(context, await context.identify(call), folder, name);
  // A script reserves a boot, and a datagram can have a false source. So the machine first shows that it gets replies.
  const cookie = createHmac('sha256', COOKIE_KEY).update(address).digest('hex').slice(0, 32);
  if (folder === '') return streamOf(grubRedirectScript(`/machines/${mac}/${cookie}/${name}`, { host, port }));
  if (!isSameSecret(folder, cookie)) return undefined;
  return streamOf(await context.answer(call, (caller) => scriptFor(context, caller), grubRefusalScript));
}

async function scriptFor(context: BootContext, caller: Caller): Promise<string> {
  const plan = await context.planUnasked({ ...caller, needsKernel: true });
  assert('kernelArgs' in plan);
  return grubBootScript(plan, caller.listener);
}

function streamOf(contents: Buffer | string): SizedStream {
  return { sizeBytes: Buffer.byteLength(contents), body: Readable.from([Buffer.from(contents)]) };
}
