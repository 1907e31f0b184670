// The commands that set a host up, or print the parts for that, and the one that prints the console's link.
import { GlassdiskError } from '../../base/errors.js';
import { DEFAULT_BOOT_PORT, DEFAULT_LOADERS, planDnsmasq } from '../../netboot/dnsmasq.js';
import { flag, orElse, text, texts } from '../../operations/arguments.js';
import { runningServer } from '../../store/server-client.js';
import { parseHostAndPort } from '../../transport/address.js';
import { days, parsed } from '../arguments.js';
import { command } from '../command.js';
import { INSTALL_ARGUMENTS } from '../install/options.js';
import { consoleLink } from '../notices.js';
import { backupTimerUnit, backupUnit, serverUnit } from '../systemd-units.js';
import { readingStore } from '../with-store.js';

export const SETUP_COMMANDS = [
  command({
    name: 'install',
    summary: 'set this host up as a server: the service, network boot, the console and a nightly backup',
    description:
      'Set this Debian host up as a server, as root: the account, /etc/glassdisk.yaml, the service, dnsmasq, and the ' +
      'console with HTTPS and a first administrator, whose password it asks for or reads from standard input. It ' +
      'checks everything before it changes anything. Run it again to change a setting, or to finish after a ' +
      'failure. What you leave out stays as it was.',
    examples: ['192.0.2.1 --backup /backup/glassdisk', '192.0.2.1 --cache 4G --dry-run'],
    arguments: INSTALL_ARGUMENTS,
    run: async (flags, program) => (await import('../install/install.js')).install(program, flags.address, flags),
  }),
  command({
    name: 'console',
    alias: 'dashboard',
    summary: "print the link to the running server's console, with its token",
    run: (_, program) =>
      readingStore(program, ({ folder }) => {
        const server = runningServer(folder);
        if (!server) throw new GlassdiskError(`No server is running on ${folder}. Start one with: glassdisk serve`);
        console.log(consoleLink(server));
      }),
  }),
  command({
    name: 'dnsmasq',
    summary: "print a dnsmasq configuration that boots machines beside the network's own DHCP server",
    examples: [
      '192.0.2.1 > /etc/dnsmasq.d/glassdisk.conf',
      '192.0.2.1 --secure-boot /srv/glassdisk-tftp > /etc/dnsmasq.d/glassdisk.conf',
    ],
    arguments: {
      address: text(
        '<address>',
        `where machines reach serve --boot: IP or IP:PORT (default port: ${DEFAULT_BOOT_PORT})`,
      ),
      tftpRoot: orElse(
        DEFAULT_LOADERS.ipxeFolder,
        text('--tftp-root <dir>', "where iPXE's undionly.kpxe and snponly.efi are"),
      ),
      secureBoot: text(
        '--secure-boot <dir>',
        'also boot machines that have Secure Boot on, from boot loaders put in this folder',
      ),
      shim: text('--shim <file>', `the signed shim for --secure-boot (default: ${DEFAULT_LOADERS.shim})`),
      grub: text('--grub <file>', `the signed network GRUB for --secure-boot (default: ${DEFAULT_LOADERS.grub})`),
      ipxe: texts(
        '--ipxe <mac>',
        'with --secure-boot: a UEFI machine that has Secure Boot off and needs iPXE, as for a SAN boot; repeatable',
      ),
    },
    async run({ address, ...options }) {
      const listener = address.includes(':') ? parseHostAndPort(address) : { host: address, port: DEFAULT_BOOT_PORT };
      const { configuration, warnings, fillFolder } = await planDnsmasq(listener, options);
      await fillFolder?.();
      const { resolvconfProblem } = await import('../install/checks.js');
      for (const warning of [...warnings, resolvconfProblem()]) if (warning) console.error(`Warning: ${warning}`);
      process.stdout.write(configuration);
    },
  }),
  command({
    name: 'systemd',
    summary: 'print a hardened systemd unit for this installation, which runs without root',
    examples: [
      '> /etc/systemd/system/glassdisk.service',
      '--backup /backup/glassdisk > /etc/systemd/system/glassdisk-backup.service',
      '--backup-timer > /etc/systemd/system/glassdisk-backup.timer',
    ],
    arguments: {
      backup: text('--backup <dir>', 'print the unit that backs up to this folder', { conflicts: ['backupTimer'] }),
      keep: parsed('--keep <days>', 'with --backup: how many earlier days the backup keeps, or 0 (default: 7)', days),
      backupTimer: flag('--backup-timer', 'print the timer that runs that unit every night'),
    },
    run({ backup, keep, backupTimer }) {
      if (backup === undefined && keep !== undefined) throw new GlassdiskError('--keep needs --backup.');
      if (backup !== undefined) process.stdout.write(backupUnit(backup, keep));
      else process.stdout.write(backupTimer ? backupTimerUnit() : serverUnit());
    },
  }),
];
