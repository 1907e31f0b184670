// The commands that print the dashboard's link, and configurations for dnsmasq and systemd.
import { type Command, Option } from 'commander';
import { GlassdiskError } from '../../base/errors.js';
import { DEFAULT_BOOT_PORT, DEFAULT_LOADERS, type DnsmasqOptions, setUpDnsmasq } from '../../netboot/dnsmasq.js';
import { runningServer } from '../../store/server-client.js';
import { hostAndPort, repeated } from '../arguments.js';
import { dashboardLink } from '../notices.js';
import { example } from '../output.js';
import { backupTimerUnit, backupUnit, serverUnit } from '../systemd-units.js';
import { readingStore } from '../with-store.js';

export function addSetupCommands(program: Command): void {
  program
    .command('dashboard')
    .description("print the link to the running server's dashboard, with its token")
    .addHelpText('after', example('dashboard'))
    .action(() =>
      readingStore(program, ({ folder }) => {
        const server = runningServer(folder);
        if (!server) throw new GlassdiskError(`No server is running on ${folder}. Start one with: glassdisk serve`);
        console.log(dashboardLink(server));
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
      const { configuration, warnings } = await setUpDnsmasq(listener, options);
      for (const warning of warnings) console.error(`Warning: ${warning}`);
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
