// The options of the server. They are also the keys of the configuration file. run-server.ts starts it.
import { type Command, Option } from 'commander';
import { GlassdiskError, messageOf } from '../../base/errors.js';
import { DEFAULT_POLICY } from '../../cache/policies/registry.js';
import { EDGE_DEFAULTS } from '../../cluster/edges/defaults.js';
import { DEFAULT_PLACEMENT } from '../../cluster/placements/registry.js';
import { DEFAULT_RECONNECT_WAIT_SECONDS } from '../../netboot/reconnect/arguments.js';
import { DEFAULT_SNAPSHOTS_KEPT } from '../../store/catalog/snapshots.js';
import { DEFAULT_LIMITS } from '../../transport/limits.js';
import {
  address,
  assignment,
  count,
  failoverAddress,
  fileMode,
  hostAndPort,
  listOf,
  period,
  repeated,
  seconds,
  size,
} from '../arguments.js';
import { example } from '../output.js';
import type { Blame, ServeFlags } from '../run-server.js';

/** Long enough that a brief loss of the network does not wipe a volatile disk. */
const DEFAULT_GRACE_SECONDS = 60;

export function addServeCommand(program: Command): void {
  const serve = program
    .command('serve')
    .summary('serve every disk over NBD and iSCSI, until SIGTERM or Ctrl-C')
    .description(
      'Serve every disk over NBD, and with --iscsi over iSCSI too. On SIGTERM, SIGINT (Ctrl-C) or SIGHUP,' +
        ' the server answers the requests in flight, makes every acknowledged write durable, and exits.',
    )
    .option(
      '--listen <address>',
      'where to serve NBD: HOST:PORT, :PORT for every address, or unix:PATH. Port 0 takes any free port. ' +
        'Repeatable (default: 127.0.0.1:10809)',
      repeated(address),
    )
    .option(
      '--socket-mode <mode>',
      'the mode of the Unix sockets, in octal (default: 600, or 660 with a group)',
      fileMode,
    )
    .option('--socket-group <group>', "the group of the Unix sockets, by name or number (default: the server's own)")
    .option(
      '--iscsi <address>',
      'HOST:PORT at which to serve iSCSI too, usually :3260. Repeatable (default: off)',
      repeated(hostAndPort),
    )
    .option('--iscsi-chap <file>', 'a file of CHAP secrets, one NAME SECRET [TARGET-NAME TARGET-SECRET] a line')
    .option(
      '--admin <address>',
      'HOST:PORT for commands, the console, the API and metrics. If the default port is taken, or is the port' +
        " of this edge's origin, any free one is used (default: 127.0.0.1:10810)",
      hostAndPort,
    )
    .option('--admin-token-file <file>', "a file with the API's token (default: a new token at each start)")
    .option(
      '--admin-tls-cert <file>',
      'make the admin listener speak HTTPS, with the certificate and its chain in this PEM file. A renewed one is' +
        ' taken up without a restart',
    )
    .option('--admin-tls-key <file>', "a PEM file with that certificate's private key")
    .option('--admin-plain-passwords', 'let administrators sign in over plain HTTP from other computers, as on a VPN')
    .option(
      '--boot <address>',
      'HOST:PORT from which machines boot, usually :10811. It serves HTTP, and TFTP for Secure Boot (default: off)',
      hostAndPort,
    )
    .option(
      '--reconnect-wait <seconds>',
      'how long a network-booted machine waits for a server that is gone, before it restarts. With 0, machines do' +
        ` not reconnect (default: ${DEFAULT_RECONNECT_WAIT_SECONDS})`,
      seconds,
    )
    .option(
      '--failover <address>',
      'IP[:PORT] of another server of this store, which network-booted machines try when they lose this one. Repeatable',
      repeated(failoverAddress),
    )
    .addOption(
      new Option('--cache <size>', 'memory for cached blocks. It is claimed at the start')
        .argParser(size)
        .default(size('256MiB'), '256MiB'),
    )
    .option(
      '--policy <name>',
      `the cache policy: a name from policy list, or a .js file (default: the last one set, or ${DEFAULT_POLICY})`,
    )
    .option('--param <name=value>', 'a parameter of the policy; repeatable', repeated(assignment))
    .option(
      '--shadow <names>',
      'shadow policies, with commas; they count hits and hold no data (default: the last ones set)',
      listOf(String),
    )
    .option('--record [folder]', 'record a trace, into this folder or "traces" in the store (default: as last set)')
    .option('--record-limit <size>', 'the most disk space that the recording may take (default: 1GiB)', size)
    .option(
      '--grace <seconds>',
      'for clients without a boot token: how long a disk must have no connection to count as rebooted',
      seconds,
      DEFAULT_GRACE_SECONDS,
    )
    .option(
      '--snapshot-every <time>',
      'take a snapshot of every persistent disk this often, such as 30m, 6h or 1d (default: never)',
      period,
    )
    .option(
      '--snapshot-keep <count>',
      `how many of those snapshots to keep (default: ${DEFAULT_SNAPSHOTS_KEPT})`,
      count,
    )
    .option(
      '--write-through',
      'make every write durable before it is acknowledged, so that machines go on even after the host has lost power',
    )
    .option(
      '--standby',
      'wait until the store exists and has no server, and then serve it. The addresses are not bound until then',
    )
    .option('--max-connections <count>', 'the most connections at once', count, DEFAULT_LIMITS.maxConnections)
    .addOption(
      new Option(
        '--tls <mode>',
        '"on" offers TLS, and "require" insists on it (default: require, if credentials are given)',
      ).choices(['off', 'on', 'require']),
    )
    .option('--tls-certificates <dir>', 'a folder with server-cert.pem, server-key.pem and optionally ca-cert.pem')
    .option('--tls-psk <file>', 'a file of pre-shared keys, one NAME:HEX a line')
    .option('--tls-verify-peer', 'refuse clients that have neither a trusted certificate nor a key')
    .option('--origin <url>', 'run as an edge of the server that has this admin listener (default: the last one given)')
    .option(
      '--origin-token-file <file>',
      'a file with the token from edge add (default: GLASSDISK_ORIGIN_TOKEN, or the last one given)',
    )
    .option(
      '--origin-ca <file>',
      'a PEM file with the only authorities to trust for an https origin (default: the usual ones, or without' +
        ' --origin the last ones given)',
    )
    .option(
      '--origin-wait <seconds>',
      `how long a read waits for an origin that is down (default: ${EDGE_DEFAULTS.waitSeconds})`,
      seconds,
    )
    .option(
      '--edge-cache <size>',
      `room on an edge's disk for the origin's blocks (default: ${EDGE_DEFAULTS.cacheBytes / 2 ** 30}GiB)`,
      size,
    )
    .option(
      '--cache-cluster <url>',
      'share a cache on a Redis or Valkey Cluster: redis://HOST:PORT, or rediss:// for TLS',
    )
    .option(
      '--cache-cluster-certificates <dir>',
      'TLS for the shared cache: a folder with ca-cert.pem, client-cert.pem and client-key.pem',
    )
    .option(
      '--placement <name>',
      `how chunks are assigned to the nodes of the shared cache; see cluster placements (default: ${DEFAULT_PLACEMENT})`,
    )
    .addOption(
      new Option('--log-format <format>', 'the format of the log, which goes to standard error')
        .choices(['text', 'json'])
        .default('text'),
    )
    .addOption(
      new Option(
        '--log-level <level>',
        '"info" adds boots, connections and changes (default: warn, or info for json)',
      ).choices(['warn', 'info']),
    )
    .option('--check', 'check the options and the configuration file, and exit')
    .addHelpText(
      'after',
      example(
        'serve --listen :10809 --boot :10811 --cache 4G',
        'serve --config /etc/glassdisk.yaml',
        'serve --standby',
      ),
    );

  // When a bad value came from the configuration file, the error names the file and the key.
  const blame: Blame = async (flag, read) => {
    try {
      return await read();
    } catch (error) {
      if (serve.getOptionValueSource(flag) !== 'config') throw error;
      const key = serve.options.find((option) => option.attributeName() === flag)?.name();
      throw new GlassdiskError(`${program.opts().config}: ${key}: ${messageOf(error)}`);
    }
  };
  serve.action(async (flags: ServeFlags) => {
    // Loaded only here, so that the other commands start quickly.
    const { runServer } = await import('../run-server.js');
    await runServer(program, flags, blame);
  });
}
