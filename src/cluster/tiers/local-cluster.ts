// A Redis Cluster on this machine's loopback, to try the shared cache with.
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Redis, type RedisOptions } from 'ioredis';
import { codeOf, GlassdiskError } from '../../base/errors.js';
import { freePort } from '../../base/free-port.js';

const HOST = '127.0.0.1';
/** The number of hash slots in every Redis Cluster. */
const SLOTS = 16_384;
/** How long the nodes may take to form a cluster. */
const START_TIMEOUT_MS = 60_000;

export interface LocalClusterOptions {
  readonly nodes: number;
  /** The first node's port. The others take the next ones. With 0, all take any free ports. */
  readonly firstPort: number;
  readonly memoryBytes: number;
  readonly program?: string;
  /** Extra configuration for each node. `client` has what a client then needs to connect. */
  settings?(port: number): Readonly<Record<string, string>>;
  readonly client?: Pick<RedisOptions, 'password' | 'tls'>;
}

export interface LocalCluster {
  readonly url: string;
  readonly nodes: readonly { readonly port: number; readonly process: ChildProcess }[];
  stop(): Promise<void>;
}

export async function startLocalCluster(options: LocalClusterOptions): Promise<LocalCluster> {
  const folder = mkdtempSync(join(tmpdir(), 'glassdisk-cluster-'));
  const nodes: Node[] = [];
  const stop = async (): Promise<void> => {
    // The nodes have nothing to save, and a suspended one would not act on any other signal.
    for (const node of nodes) node.process.kill('SIGKILL');
    await Promise.all(nodes.map(({ ended }) => ended));
    rmSync(folder, { recursive: true, force: true });
  };
  try {
    for (let index = 0; index < options.nodes; index++) {
      const port = options.firstPort > 0 ? options.firstPort + index : await freePort();
      nodes.push(new Node(port, await freePort(), folder, options));
      await nodes[index].ready;
    }
    await form(nodes, options.client);
    return {
      url: `redis${options.client?.tls ? 's' : ''}://${nodes.map(({ port }) => `${HOST}:${port}`).join()}`,
      nodes,
      stop,
    };
  } catch (error) {
    await stop();
    throw error;
  }
}

class Node {
  readonly process: ChildProcess;
  readonly ready: Promise<void>;
  readonly ended: Promise<unknown>;

  constructor(
    readonly port: number,
    readonly busPort: number,
    folder: string,
    { program = 'redis-server', memoryBytes, settings }: LocalClusterOptions,
  ) {
    const configuration = {
      bind: HOST,
      port,
      save: '',
      maxmemory: memoryBytes,
      'maxmemory-policy': 'allkeys-lru',
      'cluster-enabled': 'yes',
      'cluster-port': busPort,
      'cluster-config-file': `${port}.conf`,
      // Otherwise the loss of one node stops them all.
      'cluster-require-full-coverage': 'no',
      ...settings?.(port),
    };
    const args = Object.entries(configuration).flatMap(([key, value]) => [`--${key}`, `${value}`]);
    const child = spawn(program, args, { cwd: folder });
    this.process = child;
    this.ended = once(child, 'close').catch(() => {});
    this.ready = new Promise((resolve, reject) => {
      let output = '';
      for (const stream of [child.stdout, child.stderr]) {
        stream.on('data', (text) => {
          output = `${output}${text}`.slice(-2000);
          if (/ready to accept connections/i.test(output)) resolve();
        });
      }
      child.on('error', (error) =>
        reject(
          codeOf(error) === 'ENOENT'
            ? new GlassdiskError(`${program} is not installed. On Debian it is in the package ${program}.`)
            : error,
        ),
      );
      child.on('close', () =>
        reject(
          new GlassdiskError(
            `${program} did not start on port ${port}: ${output.trim().split('\n').slice(-2).join(' ')}`,
          ),
        ),
      );
    });
  }
}

async function form(nodes: readonly Node[], client: LocalClusterOptions['client']): Promise<void> {
  const clients = nodes.map(({ port }) =>
    new Redis({ host: HOST, port, maxRetriesPerRequest: 1, ...client }).on('error', () => {}),
  );
  try {
    for (const [index, redis] of clients.entries()) {
      const [from, to] = [index, index + 1].map((edge) => Math.floor((SLOTS * edge) / nodes.length));
      await redis.call('cluster', 'addslotsrange', from, to - 1);
      await redis.call('cluster', 'set-config-epoch', index + 1);
    }
    for (const [index, redis] of clients.entries())
      for (const { port, busPort } of nodes.slice(0, index)) await redis.call('cluster', 'meet', HOST, port, busPort);
    for (const giveUpAt = Date.now() + START_TIMEOUT_MS; Date.now() < giveUpAt; await sleep(50)) {
      const states = await Promise.all(clients.map((redis) => redis.cluster('INFO')));
      if (states.every((state) => state.includes('cluster_state:ok') && state.includes(`cluster_slots_ok:${SLOTS}`)))
        return;
    }
    throw new GlassdiskError('The nodes started, but did not form a cluster.');
  } finally {
    for (const redis of clients) redis.disconnect();
  }
}
