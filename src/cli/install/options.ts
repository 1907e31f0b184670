// The arguments of `glassdisk install`. They stand apart so that other commands do not load the installer.
import { flag, type InputOf, size, text, textOrNone, texts } from '../../operations/arguments.js';
import { days, parsed } from '../arguments.js';

export const INSTALL_ARGUMENTS = {
  address: text('<address>', "this host's IPv4 address on the machines' network"),
  backup: textOrNone('--backup <dir>', 'back the store up to this folder, now and every night', {
    no: 'stop the nightly backup',
  }),
  keep: parsed('--keep <days>', 'with --backup: how many earlier days the backup keeps, or 0 (default: 7)', days),
  cache: size('--cache <size>', "memory for cached blocks (default: a quarter of the host's, up to 8GiB)"),
  iscsi: flag('--iscsi', 'serve iSCSI too', { no: 'stop serving iSCSI' }),
  dnsmasq: flag('--dnsmasq', 'tell machines where to boot from, beside your DHCP server (the default)', {
    no: 'leave that to your DHCP server',
  }),
  secureBoot: flag('--secure-boot', 'also boot machines that have Secure Boot on', {
    no: 'give all machines iPXE again',
  }),
  grub: text('--grub <file>', "with --secure-boot: another signed network GRUB than this host's"),
  ipxe: texts('--ipxe <mac>', 'with --secure-boot: a UEFI machine that needs iPXE all the same; repeatable'),
  tlsCert: text('--tls-cert <file>', "copy the console's certificate from this PEM file (default: a self-signed one)"),
  tlsKey: text('--tls-key <file>', "a PEM file with that certificate's private key"),
  administrator: text('--administrator <name>', 'the administrator to add (default: admin, if there is none)'),
  overwrite: flag('--overwrite', 'replace files that someone has edited, and keep a copy of each'),
  dryRun: flag('--dry-run', 'make the checks, say what would be done, and do nothing'),
};

export type InstallFlags = InputOf<typeof INSTALL_ARGUMENTS>;
