// The command that writes a user's disk to a file.
import { type Command, Option } from 'commander';
import { EXPORT_FORMATS, type ExportFormat, exportUser } from '../../backup/export-user.js';
import { asking, type YesFlag, yesOption } from '../confirm.js';
import { example, printOutcome } from '../output.js';
import { withNotices } from '../shared-options.js';
import { withStore } from '../with-store.js';

interface ExportFlags extends YesFlag {
  format?: ExportFormat;
  rescue?: boolean;
}

export function addExportCommand(user: Command): void {
  user
    .command('export <name> <file>')
    .summary("write a user's disk to a file")
    .description(
      "Write a user's disk to a disk image, or to an archive for user restore on another server. The machine " +
        'may be running, and the file then has the disk as it was at one instant. For --rescue, it must be off.',
    )
    .addOption(
      new Option('--format <format>', "the file's format (default: chosen by its extension, or else raw)").choices(
        EXPORT_FORMATS,
      ),
    )
    .option('--rescue', 'continue past damage, and list the byte ranges that are lost')
    .addOption(yesOption())
    .addHelpText('after', example('disk export pc1 pc1.qcow2', 'disk export pc1 pc1.archive --rescue'))
    .action((name: string, file: string, { format, rescue, ...flags }: ExportFlags) =>
      withStore(user, async (store) => {
        const outcome = await withNotices((notices) =>
          exportUser(store, name, file, { format, rescue, ...notices, ...asking(flags) }),
        );
        printOutcome(outcome);
      }),
    );
}
