import { type Command, Option } from 'commander';
import { DEFAULT_POLICY } from '../cache/policies/registry.js';
import { DEFAULT_LIMITS } from '../nbd/limits.js';
import { throttled } from '../server/throttled-log.js';
import { address, assignment, count, hostAndPort, listOf, repeated, seconds, size } from './arguments.js';
import { example } from './output.js';
import type { ServeFlags } from './run-server.js';
import { withStore } from './with-store.js';

export function addServeCommand(program: Command): void {
  program
    .command('serve')
    .description("serve every user's disk over NBD, until SIGTERM or Ctrl-C")
    .option('--listen <address>', 'HOST:PORT or unix:PATH; repeatable (default: 127.0.0.1:10809)', repeated(address))
    .option('--admin <address>', 'HOST:PORT on which commands reach the server (default: 127.0.0.1:10810)', hostAndPort)
    .addOption(
      new Option('--cache <size>', 'memory for cached blocks').argParser(size).default(size('256MiB'), '256MiB'),
    )
    .option('--policy <name>', `see glassdisk policy list (default: the last one set, or ${DEFAULT_POLICY})`)
    .option('--param <name=value>', 'a parameter of the policy; repeatable', repeated(assignment))
    .option('--shadow <names>', 'policies that follow the reads without holding data, with commas', listOf(String))
    .option('--record [folder]', 'record a trace (default folder: traces, in the store)')
    .option('--record-limit <size>', 'the most that the recording may take (default: 1GiB)', size)
    .option(
      '--grace <seconds>',
      'time without a connection that counts as a reboot, where there is no token',
      seconds,
      60,
    )
    .option('--max-connections <count>', 'the most connections at once', count, DEFAULT_LIMITS.maxConnections)
    .addOption(
      new Option('--tls <mode>', 'whether clients may or must use TLS (default: require, given credentials)').choices([
        'off',
        'on',
        'require',
      ]),
    )
    .option('--tls-certificates <dir>', 'a folder with server-cert.pem, server-key.pem and optionally ca-cert.pem')
    .option('--tls-psk <file>', 'pre-shared keys, one NAME:HEX a line')
    .option('--tls-verify-peer', 'refuse clients that have neither a trusted certificate nor a key')
    .addHelpText('after', example('serve --listen 0.0.0.0:10809 --cache 4G'))
    .action(async (flags: ServeFlags) => {
      // Loaded only here, so that the other commands start quickly.
      const { runServer } = await import('./run-server.js');
      const log = throttled((line) => console.error(`${new Date().toISOString()} ${line}`));
      await withStore(program, (store) => runServer(store, flags), log);
    });
}
