// The command that shows or changes the kernel, initrd and command line of a network boot.
import { type Command, Option } from 'commander';
import { printable } from '../../../base/names.js';
import { formatSize } from '../../../base/sizes.js';
import { bootFilesOf, type StackOpener } from '../../../netboot/boot-files.js';
import { type BootChanges, bootSettingsOf, SYNTAXES } from '../../../netboot/boot-settings.js';
import { configureBoot } from '../../../netboot/configure-boot.js';
import { type ReconnectSupport, reconnectSupportOf } from '../../../netboot/reconnect/support.js';
import { firmwareOf, startsBySan } from '../../../netboot/san.js';
import { type SecureBootSupport, secureBootSupportOf } from '../../../netboot/secure-boot/support.js';
import type { Version } from '../../../store/catalog/versions.js';
import { describeVersion } from '../../../store/catalog/versions.js';
import type { Store } from '../../../store/store.js';
import { versionNumber } from '../../arguments.js';
import { logReport } from '../../logged-command.js';
import { example, printColumns, printJson } from '../../output.js';
import { readingStore, withStore } from '../../with-store.js';

/** How to say why a kernel was chosen. */
const CHOSEN_BY = {
  setting: 'chosen with --release',
  menu: "the default of the image's boot menu",
  version: 'chosen by its version',
} as const;

function describeSupport({ reconnects, reason }: ReconnectSupport): string {
  if (reconnects === false) return `no, since ${reason}. Its machines do not outlive their server.`;
  return reconnects ? 'yes' : `only ${reason}`;
}

function describeSecureBoot({ signedBy, obstacle }: SecureBootSupport): string {
  return obstacle ? `no. ${obstacle}` : `yes, with a shim that trusts ${printable(signedBy.join(' or '))}`;
}

async function showSanBoot({ number, layerId }: Version, open: StackOpener, json?: boolean): Promise<void> {
  const firmware = await firmwareOf(layerId, open);
  if (firmware.length === 0)
    console.error('Warning: the disk has neither a boot sector nor an EFI system partition, so it will not start.');
  if (json) return printJson({ version: number, san: true, firmware });
  printColumns([
    ['version', `${number}`],
    ['starts', 'by its own boot loader, from a server with --iscsi'],
    ['firmware', firmware.join(' and ') || '-'],
    ['secure boot', 'no. A SAN boot needs iPXE, which is not signed.'],
  ]);
}

function describeSettings({ catalog }: Store, version: Version): string {
  const { san, kernelBytes, release, syntax, root, append } = bootSettingsOf(catalog, version);
  const named = Object.entries({ release, syntax, root, append }).map(([name, value]) => value && `${name} "${value}"`);
  return [san && 'a SAN boot', kernelBytes && 'a given kernel', ...named].filter(Boolean).join(', ') || 'the defaults';
}

export function addImageBootCommand(image: Command): void {
  image
    .command('boot')
    .argument('<name>')
    .argument(
      '[version]',
      'the version; those published from it inherit the settings (default: the current one)',
      versionNumber,
    )
    .description('show or change how machines start from an image over the network')
    .option('--append <arguments>', 'more arguments for the kernel command line')
    .option('--release <release>', "which of the image's kernels to boot: a release, a flavour, or auto")
    .option('--kernel <file>', "a kernel to use instead of those in the image's /boot")
    .option('--initrd <file>', 'the initrd that goes with --kernel')
    .addOption(
      new Option(
        '--syntax <name>',
        'the tool that made the initrd, which decides the form of the command line',
      ).choices(SYNTAXES),
    )
    .option('--root <device>', 'the root file system, such as /dev/nbd0p2, or auto')
    .option('--san', "run the disk's own boot loader over iSCSI, as Windows needs; the server must have --iscsi")
    .option('--no-san', 'go back to loading the kernel from the server')
    .option('--reset', 'clear the earlier settings first')
    .option('--json', 'print JSON')
    .addHelpText(
      'after',
      example(
        'image boot debian',
        'image boot debian --release 6.1.0-18-amd64',
        "image boot debian --append 'quiet console=ttyS0'",
        'image boot windows --san',
      ),
    )
    .action((name: string, number: number | undefined, { json, ...changes }: BootChanges & { json?: boolean }) =>
      (Object.keys(changes).length > 0 ? withStore : readingStore)(image, async (store) => {
        const version = store.versions.get({ kind: 'image', name }, number);
        const open: StackOpener = (layerId, use) => store.withStack(layerId, use);
        if (Object.keys(changes).length > 0) {
          const before = describeSettings(store, version);
          await configureBoot(store, version, changes);
          logReport([
            `Changed how ${describeVersion(version)} boots, from ${before} to ${describeSettings(store, version)}.`,
          ]);
        }
        if (startsBySan(store, version.layerId)) return showSanBoot(version, open, json);
        const files = await bootFilesOf(store, version.layerId, open);
        const { kernelName, chosenBy, releases, syntax, root, rootArguments, givenAppend: append } = files;
        const kernelBytes = files.kernel.sizeBytes;
        const initrdBytes = files.initrd.sizeBytes;
        const support = reconnectSupportOf(files);
        const secureBoot = await secureBootSupportOf(files, open);
        if (files.lacksNbdClient)
          console.error(
            'Warning: the image has no nbd-client. Install that package in it, or its initrd will find no disk.',
          );
        for (const warning of files.warnings) console.error(`Warning: ${printable(warning)}`);
        if (json)
          return printJson({
            version: version.number,
            san: false,
            kernelName,
            chosenBy,
            releases,
            kernelBytes,
            initrdBytes,
            syntax,
            root,
            rootArguments,
            append,
            reconnects: support.reconnects,
            reconnectReason: support.reason,
            signedBy: secureBoot.signedBy,
            secureBootObstacle: secureBoot.obstacle,
          });
        const reason = kernelName === null ? '' : `, ${CHOSEN_BY[chosenBy]}`;
        printColumns([
          ['version', `${version.number}`],
          ['kernel', `${printable(kernelName ?? 'as given')}, ${formatSize(kernelBytes)}${reason}`],
          ['initrd', `${formatSize(initrdBytes)}, in ${syntax}'s syntax`],
          ['releases', printable(releases.join(' ')) || '-'],
          ['root', [root, ...rootArguments].join(' ')],
          ['append', append || '-'],
          ['reconnect', describeSupport(support)],
          ['secure boot', describeSecureBoot(secureBoot)],
        ]);
      }),
    );
}
