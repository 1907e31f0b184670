// Works out what a machine is to boot, in terms that suit any boot loader.
import { GlassdiskError } from '../../base/errors.js';
import { printable } from '../../base/names.js';
import { blankDiskError, bootFilesOf } from '../../netboot/boot-files.js';
import { type BootScript, kernelArguments, type SanScript } from '../../netboot/ipxe.js';
import { type ReconnectOptions, reconnectArguments } from '../../netboot/reconnect/arguments.js';
import { reconnectSupportOf } from '../../netboot/reconnect/support.js';
import { sanUri, startsBySan } from '../../netboot/san.js';
import { agentArguments } from '../../netboot/sign-in/initrd-messages.js';
import type { DiskServer } from '../../server/disk-server.js';
import { describeVersion } from '../../store/catalog/versions.js';
import type { Store } from '../../store/store.js';
import type { HostAndPort } from '../../transport/address.js';
import { addressFor, type Caller, numericListenerOf } from './callers.js';

export type BootPlan = (BootScript | SanScript) & {
  readonly user: string;
  /** For a guarded disk, this, the kernel's arguments and the SAN URI are secret. */
  readonly token: string;
};

interface ReservedBoot {
  readonly user: string;
  readonly token: string;
  readonly layerId: string;
  /** In words. */
  readonly version: string;
}

export class BootPlanner {
  /** The versions whose boot warnings have been logged. */
  private readonly warned = new Set<string>();

  constructor(
    private readonly store: Store,
    private readonly server: DiskServer,
    private readonly reconnect: ReconnectOptions,
  ) {}

  /**
   * Reserves a boot of the user for the machine. `sessionArgs` are for the second initrd, which must then be sent. If it
   * `asks`, that waits for somebody to sign in.
   */
  async plan(caller: Caller, user: string, sessionArgs: readonly string[] = [], asks = false): Promise<BootPlan> {
    const { store, server } = this;
    const { mac, address } = caller;
    const { token, layerId } = await server.exports.servedDisk(user).reserveBoot();
    const [version, isSan] = await store.catalog.read(
      () => [store.versions.at(layerId), startsBySan(store, layerId)] as const,
    );
    if (!version) throw blankDiskError();
    const boot = { user, token, layerId: version.layerId, version: describeVersion(version) };
    const script = await (isSan ? this.planSan(caller, boot) : this.planKernel(caller, boot, sessionArgs));
    const title = `${user} on ${boot.version}`;
    server.warmUp.expectBoot(boot.layerId);
    server.unattended.rollouts.expectBoot(user, boot.layerId, asks);
    store.note('netboot', `${mac} boots ${title}.`, { mac, user, address });
    return { ...script, user, token, title };
  }

  private async planKernel(
    caller: Caller,
    { user, token, layerId, version }: ReservedBoot,
    sessionArgs: readonly string[],
  ): Promise<Omit<BootScript, 'title'>> {
    const { store, server } = this;
    const nbd = this.nbdAddressFor(caller);
    const files = await bootFilesOf(store, layerId, server.exports.withStack);
    const { reconnects, reason } = reconnectSupportOf(files);
    if (!this.warned.has(layerId))
      for (const warning of [...files.warnings, ...(reconnects === false ? [`they cannot reconnect: ${reason}.`] : [])])
        store.log(`Machines boot ${version}, but ${printable(warning)}`);
    this.warned.add(layerId);
    const target = { ...nbd, exportName: `${user}/${token}`, mac: caller.mac, machineName: caller.own.name };
    const daemonArgs = reconnects === false ? [] : reconnectArguments(this.reconnect, target);
    if (sessionArgs.length > 0 && daemonArgs.length === 0)
      throw new GlassdiskError(
        `Nobody can sign in to ${version}. A home disk needs the reconnect daemon, but ${reason ?? '--reconnect-wait is 0'}.`,
      );
    if (daemonArgs.length > 0) daemonArgs.unshift(...agentArguments(numericListenerOf(caller)));
    // The image's own arguments come last, so that they can override the daemon's.
    const kernelArgs = [...daemonArgs, ...sessionArgs, kernelArguments(files, target)].join(' ');
    return { folder: `${caller.folder}/${layerId}`, kernelArgs, reconnects: daemonArgs.length > 0 };
  }

  /** No kernel arguments can be passed, so a person who has signed in gets no home disk. */
  private async planSan(caller: Caller, { user, token, version }: ReservedBoot): Promise<Omit<SanScript, 'title'>> {
    const refuse = (cause: string): Error => new GlassdiskError(`${user} is on ${version}, a SAN boot. ${cause}`);
    if (caller.needsKernel)
      throw refuse(`That needs iPXE. Turn Secure Boot off, and give glassdisk dnsmasq --ipxe ${caller.mac}`);
    const portal = addressFor(
      caller,
      this.server.iscsiAddresses.filter((each) => 'host' in each),
    );
    if (!portal) throw refuse(`iSCSI does not listen on ${caller.localAddress}. Serve with --iscsi :3260.`);
    return { sanUri: await sanUri(portal, user, token), machineName: caller.own.name };
  }

  private nbdAddressFor(caller: Caller): HostAndPort {
    const { addresses, requiresTls } = this.server;
    if (requiresTls)
      throw new GlassdiskError('The server requires TLS, which a network boot cannot use. Serve with --tls on.');
    const address = addressFor(
      caller,
      addresses.filter((each) => 'host' in each),
    );
    if (address) return address;
    const local = caller.localAddress;
    throw new GlassdiskError(`NBD does not listen on ${local}. Serve with --listen ${local}:10809.`);
  }
}
