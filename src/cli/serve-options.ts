// The options of the server. They are also the keys of the configuration file.

import { DEFAULT_POLICY } from '../cache/policies/registry.js';
import { parseSetting } from '../cache/settings-text.js';
import { EDGE_DEFAULTS } from '../cluster/edges/defaults.js';
import { DEFAULT_PLACEMENT } from '../cluster/placements/registry.js';
import { parseRouter } from '../netboot/machines/routers.js';
import { DEFAULT_RECONNECT_WAIT_SECONDS, parseFailoverAddress } from '../netboot/reconnect/arguments.js';
import {
  type Argument,
  choice,
  count,
  flag,
  type InputOf,
  orElse,
  seconds,
  size,
  text,
} from '../operations/arguments.js';
import { DEFAULT_SNAPSHOTS_KEPT } from '../store/catalog/snapshots.js';
import { parseAddress, parseHostAndPort } from '../transport/address.js';
import { DEFAULT_LIMITS } from '../transport/limits.js';
import { fileMode, names, parsed, periodOrNever, repeated, shellCommand } from './arguments.js';

/** Long enough that a brief loss of the network does not wipe a volatile disk. */
const DEFAULT_GRACE_SECONDS = 60;

export const SERVE_OPTIONS = {
  listen: parsed(
    '--listen <address>',
    'where to serve NBD: HOST:PORT, :PORT for every address, or unix:PATH. Port 0 takes any free port. ' +
      'Repeatable (default: 127.0.0.1:10809)',
    repeated(parseAddress),
  ),
  socketMode: parsed(
    '--socket-mode <mode>',
    'the mode of the Unix sockets, in octal (default: 600, or 660 with a group)',
    fileMode,
  ),
  socketGroup: text(
    '--socket-group <group>',
    "the group of the Unix sockets, by name or number (default: the server's own)",
  ),
  iscsi: parsed(
    '--iscsi <address>',
    'HOST:PORT at which to serve iSCSI too, usually :3260. Repeatable (default: off)',
    repeated(parseHostAndPort),
  ),
  iscsiChap: text('--iscsi-chap <file>', 'a file of CHAP secrets, one NAME SECRET [TARGET-NAME TARGET-SECRET] a line'),
  admin: parsed(
    '--admin <address>',
    'HOST:PORT for commands, the console, the API and metrics. If the default port is taken, or is the port' +
      " of this edge's origin, any free one is used (default: 127.0.0.1:10810)",
    parseHostAndPort,
  ),
  adminTokenFile: text('--admin-token-file <file>', "a file with the API's token (default: a new token at each start)"),
  adminTlsCert: text(
    '--admin-tls-cert <file>',
    'make the admin listener speak HTTPS, with the certificate and its chain in this PEM file. A renewed one is' +
      ' taken up without a restart',
  ),
  adminTlsKey: text('--admin-tls-key <file>', "a PEM file with that certificate's private key"),
  adminPlainPasswords: flag(
    '--admin-plain-passwords',
    'let administrators sign in over plain HTTP from other computers, as on a VPN',
  ),
  boot: parsed(
    '--boot <address>',
    'HOST:PORT from which machines boot, usually :10811. It serves HTTP, and TFTP for Secure Boot (default: off)',
    parseHostAndPort,
  ),
  router: parsed(
    '--router <address>',
    'the IPv4 address of a router between this host and machines, which it asks over SNMP for their cards. Repeatable',
    repeated(parseRouter),
  ),
  reconnectWait: seconds(
    '--reconnect-wait <seconds>',
    'how long a network-booted machine waits for a server that is gone, before it restarts. With 0, machines do' +
      ` not reconnect (default: ${DEFAULT_RECONNECT_WAIT_SECONDS})`,
  ),
  failover: parsed(
    '--failover <address>',
    'IP[:PORT] of another server of this store, which network-booted machines try when they lose this one. Repeatable',
    repeated(parseFailoverAddress),
  ),
  cache: orElse('256MiB', size('--cache <size>', 'memory for cached blocks. It is claimed at the start')),
  policy: text(
    '--policy <name>',
    `the cache policy: a name from policy list, or a .js file (default: the last one set, or ${DEFAULT_POLICY})`,
  ),
  param: parsed('--param <name=value>', 'a parameter of the policy; repeatable', repeated(parseSetting)),
  shadow: names(
    '--shadow <names>',
    'shadow policies, with commas; they count hits and hold no data (default: the last ones set)',
  ),
  record: text(
    '--record [folder]',
    'record a trace, into this folder or "traces" in the store (default: as last set)',
  ) as Argument<string | true | undefined>,
  recordLimit: size('--record-limit <size>', 'the most disk space that the recording may take (default: 1GiB)'),
  grace: orElse(
    DEFAULT_GRACE_SECONDS,
    seconds(
      '--grace <seconds>',
      'for clients without a boot token: how long a disk must have no connection to count as rebooted',
    ),
  ),
  snapshotEvery: parsed(
    '--snapshot-every <time>',
    'take a snapshot of every persistent disk this often, such as 30m, 6h, 1d or never (default: never)',
    periodOrNever,
  ),
  snapshotKeep: count(
    '--snapshot-keep <count>',
    `how many of those snapshots to keep (default: ${DEFAULT_SNAPSHOTS_KEPT})`,
  ),
  onBackupTrouble: parsed(
    '--on-backup-trouble <command>',
    'a shell command to run when a backup has failed or is overdue. It gets the message on standard input',
    shellCommand,
  ),
  onDamage: parsed('--on-damage <command>', 'the same, for when status reports damage', shellCommand),
  onLowSpace: parsed('--on-low-space <command>', "the same, for when the store's disk is nearly full", shellCommand),
  writeThrough: flag(
    '--write-through',
    'make every write durable before it is acknowledged, so that machines go on even after the host has lost power',
  ),
  standby: flag(
    '--standby',
    'wait until the store exists and has no server, and then serve it. The addresses are not bound until then',
  ),
  maxConnections: orElse(
    DEFAULT_LIMITS.maxConnections,
    count('--max-connections <count>', 'the most connections at once'),
  ),
  tls: choice(
    '--tls <mode>',
    '"on" offers TLS, and "require" insists on it (default: require, if credentials are given)',
    ['off', 'on', 'require'],
  ),
  tlsCertificates: text(
    '--tls-certificates <dir>',
    'a folder with server-cert.pem, server-key.pem and optionally ca-cert.pem',
  ),
  tlsPsk: text('--tls-psk <file>', 'a file of pre-shared keys, one NAME:HEX a line'),
  tlsVerifyPeer: flag('--tls-verify-peer', 'refuse clients that have neither a trusted certificate nor a key'),
  origin: text(
    '--origin <url>',
    'run as an edge of the server that has this admin listener (default: the last one given)',
  ),
  originTokenFile: text(
    '--origin-token-file <file>',
    'a file with the token from edge add (default: GLASSDISK_ORIGIN_TOKEN, or the last one given)',
  ),
  originCa: text(
    '--origin-ca <file>',
    'a PEM file with the only authorities to trust for an https origin (default: the usual ones, or without' +
      ' --origin the last ones given)',
  ),
  originWait: seconds(
    '--origin-wait <seconds>',
    `how long a read waits for an origin that is down (default: ${EDGE_DEFAULTS.waitSeconds})`,
  ),
  edgeCache: size(
    '--edge-cache <size>',
    `room on an edge's disk for the origin's blocks (default: ${EDGE_DEFAULTS.cacheBytes / 2 ** 30}GiB)`,
  ),
  cacheCluster: text(
    '--cache-cluster <url>',
    'share a cache on a Redis or Valkey Cluster: redis://HOST:PORT, or rediss:// for TLS',
  ),
  cacheClusterCertificates: text(
    '--cache-cluster-certificates <dir>',
    'TLS for the shared cache: a folder with ca-cert.pem, client-cert.pem and client-key.pem',
  ),
  placement: text(
    '--placement <name>',
    `how chunks are assigned to the nodes of the shared cache; see cluster placements (default: ${DEFAULT_PLACEMENT})`,
  ),
  logFormat: orElse(
    'text',
    choice('--log-format <format>', 'the format of the log, which goes to standard error', ['text', 'json']),
  ),
  logLevel: choice(
    '--log-level <level>',
    '"info" adds boots, connections and changes (default: warn, or info for json)',
    ['warn', 'info'],
  ),
  check: flag('--check', 'check the options and the configuration file, and exit'),
};

export type ServeFlags = InputOf<typeof SERVE_OPTIONS>;
