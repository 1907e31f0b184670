// Builds the `glassdisk` command from the operations and the files in commands/. `npm run docs` turns it into the command reference.

import { readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { Command, Option } from 'commander';
import { addChangesCommand } from './commands/changes.js';
import { addCheckCommand } from './commands/check.js';
import { addClusterCommands } from './commands/cluster.js';
import { addPolicyListCommand } from './commands/policy.js';
import { addRecoverCommand } from './commands/recover.js';
import { addReplayCommand } from './commands/replay.js';
import { addServeCommand } from './commands/serve.js';
import { addSetupCommands } from './commands/setup.js';
import { addMeasureCommand, addSimCommand } from './commands/sim.js';
import { addStatsCommand } from './commands/stats.js';
import { addStatusCommand } from './commands/status.js';
import { addTraceCommands } from './commands/trace.js';
import { installedConfiguration } from './install/installation.js';
import { addOperationCommands } from './operation-commands.js';

export function createProgram(): Command {
  const { version, description } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));
  const defaultStore = join(process.env.XDG_DATA_HOME || join(homedir(), '.local', 'share'), 'glassdisk');
  const program = new Command('glassdisk')
    .description(description)
    .version(version)
    .addOption(
      new Option('--store <dir>', "the folder with the server's data, created when something is first added")
        .env('GLASSDISK_STORE')
        .default(defaultStore, '~/.local/share/glassdisk'),
    )
    .addOption(
      new Option('--config <file>', 'a YAML file with the store and the options of serve').env('GLASSDISK_CONFIG'),
    )
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({
      // Commander's own errors get the form of all others: one line that starts with the program's name.
      outputError: (text, write) =>
        write(
          `glassdisk: ${text
            .trim()
            .replace(/^error: /, '')
            .replaceAll('\n', ' ')}\n`,
        ),
    });
  // The help lists the commands in this order.
  for (const add of [
    addOperationCommands,
    addServeCommand,
    addSetupCommands,
    addClusterCommands,
    addStatusCommand,
    addStatsCommand,
    addChangesCommand,
    addCheckCommand,
    addRecoverCommand,
    addPolicyListCommand,
    addTraceCommands,
    addSimCommand,
    addMeasureCommand,
    addReplayCommand,
  ]) {
    add(program);
  }
  // Every command reads the configuration file, because it can name the store.
  return program.hook('preAction', async () => {
    if (program.getOptionValueSource('store') === 'default' && program.opts().config === undefined)
      program.setOptionValue('config', installedConfiguration(defaultStore));
    const { config } = program.opts<{ config?: string }>();
    const serve = program.commands.find((command) => command.name() === 'serve') as Command;
    if (config) await (await import('./config-file.js')).applyConfigFile(config, program, serve);
  });
}
