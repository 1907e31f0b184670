import { isIPv4 } from 'node:net';
import { GlassdiskError } from '../base/errors.js';
import { quote } from '../base/names.js';
import { parseMac } from '../store/catalog/machines.js';
import type { HostAndPort } from '../transport/address.js';
import { IPXE_FOR_BIOS, IPXE_FOR_UEFI, type Loaders, planTftpFolder, SHIM } from './secure-boot/tftp-folder.js';

export const DEFAULT_BOOT_PORT = 10_811;
/** Where Debian's packages put them. */
export const DEFAULT_LOADERS: Loaders = {
  ipxeFolder: '/usr/lib/ipxe',
  shim: '/usr/lib/shim/shimx64.efi.signed',
  grub: '/usr/lib/grub/x86_64-efi-signed/grubnetx64.efi.signed',
};

export interface DnsmasqOptions {
  /** The folder that has iPXE. */
  readonly tftpRoot: string;
  /** A folder to fill with iPXE, shim and GRUB, and to serve instead. */
  readonly secureBoot?: string;
  readonly shim?: string;
  readonly grub?: string;
  /** The MAC addresses of UEFI machines that are to get iPXE all the same. */
  readonly ipxe?: readonly string[];
}

export interface DnsmasqPlan {
  readonly configuration: string;
  /** They follow "Warning: ". */
  readonly warnings: readonly string[];
  /** For Secure Boot: puts the files that the configuration names in place. */
  readonly fillFolder?: () => Promise<void>;
}

/** Makes every check, and changes nothing. */
export async function planDnsmasq(
  listener: HostAndPort,
  { tftpRoot, secureBoot, shim, grub, ipxe }: DnsmasqOptions,
): Promise<DnsmasqPlan> {
  if (secureBoot === undefined) {
    if ((shim ?? grub ?? ipxe) !== undefined) throw new GlassdiskError('--shim, --grub and --ipxe need --secure-boot.');
    return { configuration: configurationOf(listener, tftpRoot, uefiServices('', IPXE_FOR_UEFI)), warnings: [] };
  }
  const configuration = configurationOf(listener, secureBoot, [
    '# DHCP does not say whether Secure Boot is on. So UEFI machines load shim and GRUB instead, unless listed here.',
    ...(ipxe ?? []).map((mac) => `dhcp-mac=set:unsigned,${parseMac(mac)}`),
    ...uefiServices('tag:unsigned,', IPXE_FOR_UEFI),
    ...uefiServices('tag:!unsigned,', SHIM),
  ]);
  const loaders = { ipxeFolder: tftpRoot, shim: shim ?? DEFAULT_LOADERS.shim, grub: grub ?? DEFAULT_LOADERS.grub };
  return { configuration, ...(await planTftpFolder(secureBoot, listener, loaders)) };
}

function uefiServices(tags: string, file: string): string[] {
  return ['BC_EFI', 'X86-64_EFI'].map((firmware) => `pxe-service=tag:!ipxe,${tags}${firmware},"glassdisk",${file}`);
}

/** dnsmasq as a proxy beside the network's own DHCP server. It hands out no addresses, only what to boot. */
function configurationOf({ host: address, port }: HostAndPort, tftpRoot: string, forUefi: readonly string[]): string {
  if (!isIPv4(address) || address === '0.0.0.0')
    throw new GlassdiskError(`${quote(address)} is not the IPv4 address at which machines reach this server.`);
  if (!/^\/[\w./+-]*$/.test(tftpRoot))
    throw new GlassdiskError(`${quote(tftpRoot)} must be an absolute path of letters, digits, ".", "_", "+" and "-".`);
  const script = `http://${address}:${port}/boot.ipxe`;
  return `# Network boot from glassdisk. The network's own DHCP server goes on giving out addresses.
# DNS is off. If resolvconf writes /etc/resolv.conf, set DNSMASQ_EXCEPT=lo in /etc/default/dnsmasq, or the host has no DNS.
port=0
dhcp-range=${address},proxy
dhcp-no-override

# A card's own firmware first loads iPXE, from the ipxe package.
enable-tftp
tftp-root=${tftpRoot}
dhcp-userclass=set:ipxe,iPXE
pxe-service=tag:!ipxe,x86PC,"glassdisk",${IPXE_FOR_BIOS}
${forUefi.join('\n')}

# iPXE then asks again, and is sent to glassdisk.
pxe-service=tag:ipxe,x86PC,"glassdisk",${script}
pxe-service=tag:ipxe,BC_EFI,"glassdisk",${script}
pxe-service=tag:ipxe,X86-64_EFI,"glassdisk",${script}
dhcp-boot=tag:ipxe,${script}
`;
}
