// Builds the `glassdisk` command from the operations and the files in commands/. `npm run docs` turns it into the command reference.

import { readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { Command, Option } from 'commander';
import { TOPICS } from '../operations/list.js';
import { addCommand, commandNamed } from './command.js';
import { CHANGES } from './commands/changes.js';
import { CHECK } from './commands/check.js';
import { CLUSTER_COMMANDS } from './commands/cluster.js';
import { POLICY_LIST } from './commands/policy.js';
import { RECOVER } from './commands/recover.js';
import { REPLAY } from './commands/replay.js';
import { SERVE } from './commands/serve.js';
import { SETUP_COMMANDS } from './commands/setup.js';
import { MEASURE, SIM } from './commands/sim.js';
import { STATS } from './commands/stats.js';
import { STATUS } from './commands/status.js';
import { TEST_ALERTS } from './commands/test-alerts.js';
import { TRACE_COMMANDS } from './commands/trace.js';
import { installedConfiguration } from './install/installation.js';
import { operationCommands } from './operation-commands.js';

/** In the order of the help. */
const COMMANDS = [
  ...[SERVE, ...SETUP_COMMANDS, ...CLUSTER_COMMANDS, STATUS, TEST_ALERTS, STATS, CHANGES, CHECK, RECOVER],
  ...[POLICY_LIST, ...TRACE_COMMANDS, SIM, MEASURE, REPLAY],
];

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
  const cluster = { summary: 'run a shared cache, or simulate a site with many servers', alias: undefined };
  for (const [name, { summary, alias }] of Object.entries({ ...TOPICS, cluster }))
    program
      .command(name)
      .description(summary)
      .aliases(alias ? [alias] : []);
  for (const declaration of [...operationCommands(), ...COMMANDS]) addCommand(program, declaration);
  // Every command reads the configuration file, because it can name the store.
  return program.hook('preAction', async () => {
    if (program.getOptionValueSource('store') === 'default' && program.opts().config === undefined)
      program.setOptionValue('config', installedConfiguration(defaultStore));
    const { config } = program.opts<{ config?: string }>();
    const serve = commandNamed(program, 'serve');
    if (config) await (await import('./config-file.js')).applyConfigFile(config, program, serve);
  });
}
