// The commands that set a host up, or print the parts for that, and the one that prints the console's link.
import { type Command, Option } from 'commander';
import { GlassdiskError } from '../../base/errors.js';
import { DEFAULT_BOOT_PORT, DEFAULT_LOADERS, type DnsmasqOptions, planDnsmasq } from '../../netboot/dnsmasq.js';
import { runningServer } from '../../store/server-client.js';
import { hostAndPort, repeated, size } from '../arguments.js';
import type { InstallFlags } from '../install/install.js';
import { consoleLink } from '../notices.js';
import { example } from '../output.js';
import { backupTimerUnit, backupUnit, serverUnit } from '../systemd-units.js';
import { readingStore } from '../with-store.js';

export function addSetupCommands(program: Command): void {
  addInstallCommand(program);

  program
    .command('console')
    .alias('dashboard')
    .description("print the link to the running server's console, with its token")
    .addHelpText('after', example('console'))
    .action(() =>
      readingStore(program, ({ folder }) => {
        const server = runningServer(folder);
        if (!server) throw new GlassdiskError(`No server is running on ${folder}. Start one with: glassdisk serve`);
        console.log(consoleLink(server));
      }),
    );

  program
    .command('dnsmasq')
    .argument('<address>', `where machines reach serve --boot: IP or IP:PORT (default port: ${DEFAULT_BOOT_PORT})`)
    .description("print a dnsmasq configuration that boots machines beside the network's own DHCP server")
    .option('--tftp-root <dir>', "where iPXE's undionly.kpxe and snponly.efi are", DEFAULT_LOADERS.ipxeFolder)
    .option('--secure-boot <dir>', 'also boot machines that have Secure Boot on, from boot loaders put in this folder')
    .option('--shim <file>', `the signed shim for --secure-boot (default: ${DEFAULT_LOADERS.shim})`)
    .option('--grub <file>', `the signed network GRUB for --secure-boot (default: ${DEFAULT_LOADERS.grub})`)
    .option(
      '--ipxe <mac>',
      'with --secure-boot: a UEFI machine that has Secure Boot off and needs iPXE, as for a SAN boot; repeatable',
      repeated(String),
    )
    .addHelpText(
      'after',
      example(
        'dnsmasq 192.0.2.1 > /etc/dnsmasq.d/glassdisk.conf',
        'dnsmasq 192.0.2.1 --secure-boot /srv/glassdisk-tftp > /etc/dnsmasq.d/glassdisk.conf',
      ),
    )
    .action(async (address: string, options: DnsmasqOptions) => {
      const listener = address.includes(':') ? hostAndPort(address) : { host: address, port: DEFAULT_BOOT_PORT };
      const { configuration, warnings, fillFolder } = await planDnsmasq(listener, options);
      await fillFolder?.();
      const { resolvconfProblem } = await import('../install/checks.js');
      for (const warning of [...warnings, resolvconfProblem()]) if (warning) console.error(`Warning: ${warning}`);
      process.stdout.write(configuration);
    });

  program
    .command('systemd')
    .description('print a hardened systemd unit for this installation, which runs without root')
    .addOption(new Option('--backup <dir>', 'print the unit that backs up to this folder').conflicts('backupTimer'))
    .option('--backup-timer', 'print the timer that runs that unit every night')
    .addHelpText(
      'after',
      example(
        'systemd > /etc/systemd/system/glassdisk.service',
        'systemd --backup /backup/glassdisk > /etc/systemd/system/glassdisk-backup.service',
        'systemd --backup-timer > /etc/systemd/system/glassdisk-backup.timer',
      ),
    )
    .action(({ backup, backupTimer }: { backup?: string; backupTimer?: boolean }) => {
      process.stdout.write(backupTimer ? backupTimerUnit() : backup === undefined ? serverUnit() : backupUnit(backup));
    });
}

function addInstallCommand(program: Command): void {
  program
    .command('install')
    .argument('<address>', "this host's IPv4 address on the machines' network")
    .summary('set this host up as a server: the service, network boot, the console and a nightly backup')
    .description(
      'Set this Debian host up as a server, as root: the account, /etc/glassdisk.yaml, the service, dnsmasq, and the ' +
        'console with HTTPS and a first administrator, whose password it asks for or reads from standard input. It ' +
        'checks everything before it changes anything. Run it again to change a setting, or to finish after a ' +
        'failure. What you leave out stays as it was.',
    )
    .option('--backup <dir>', 'back the store up to this folder, now and every night')
    .option('--no-backup', 'stop the nightly backup')
    .option('--cache <size>', "memory for cached blocks (default: a quarter of the host's, up to 8GiB)", size)
    .option('--iscsi', 'serve iSCSI too')
    .option('--no-iscsi', 'stop serving iSCSI')
    .option('--dnsmasq', 'tell machines where to boot from, beside your DHCP server (the default)')
    .option('--no-dnsmasq', 'leave that to your DHCP server')
    .option('--secure-boot', 'also boot machines that have Secure Boot on')
    .option('--no-secure-boot', 'give all machines iPXE again')
    .option('--grub <file>', "with --secure-boot: another signed network GRUB than this host's")
    .option(
      '--ipxe <mac>',
      'with --secure-boot: a UEFI machine that needs iPXE all the same; repeatable',
      repeated(String),
    )
    .option('--tls-cert <file>', "copy the console's certificate from this PEM file (default: a self-signed one)")
    .option('--tls-key <file>', "a PEM file with that certificate's private key")
    .option('--administrator <name>', 'the administrator to add (default: admin, if there is none)')
    .option('--overwrite', 'replace files that someone has edited, and keep a copy of each')
    .option('--dry-run', 'make the checks, say what would be done, and do nothing')
    .addHelpText(
      'after',
      example('install 192.0.2.1 --backup /backup/glassdisk', 'install 192.0.2.1 --cache 4G --dry-run'),
    )
    .action(async (address: string, flags: InstallFlags) => {
      // Loaded only here, so that the other commands start quickly.
      const { install } = await import('../install/install.js');
      await install(program, address, flags);
    });
}
