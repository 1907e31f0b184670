// An origin, its edges and a Redis Cluster, cleaned up when the test ends.
import { Redis } from 'ioredis';
import { expect, onTestFinished } from 'vitest';
import { startLocalCluster } from '../../src/cluster/tiers/local-cluster.js';
import { EdgeRegistry } from '../../src/store/catalog/cluster/edge-registry.js';
import { eventually, MiB, openStore, ownPort, serveWhole, stockStore } from './lab.js';
import { needPrograms } from './needs.js';
import { cliError, cliOk } from './programs.js';

/** A server whose `restart` takes the same store and options, and whose `gd` and `refused` run commands on it. */
async function restartable(store, options) {
  const site = {
    store,
    server: await serveWhole(store, options),
    stop: () => site.server.stopAll(),
    async restart(changes = {}) {
      await site.stop();
      site.server = await serveWhole(store, { ...options, ...changes });
    },
    gd: (command) => cliOk(store.folder, ...command.split(' ')),
    refused: (command) => cliError(store.folder, ...command.split(' ')),
    tiers: () => site.server.stats().tiers,
  };
  return site;
}

export async function startOrigin({ stock, ...options } = {}) {
  const store = openStore();
  const disks = await stockStore(store, stock);
  const origin = await restartable(store, { admin: { host: '127.0.0.1', port: await ownPort() }, ...options });
  const addEdge = async (name, { origin: given, ...rest } = {}) => {
    const token = new EdgeRegistry(store.catalog).add(name);
    const edge = await restartable(openStore(), { origin: { url: origin.server.url, token, ...given }, ...rest });
    await eventually(() => expect(origin.server.origin.status()).toContainEqual(connected(name)));
    return Object.assign(edge, { token });
  };
  return Object.assign(origin, disks, { addEdge });
}

export const connected = (name) => expect.objectContaining({ name, connected: true });

/** Each node has a `client`, and `keys()` lists the whole cluster's. */
export async function startCluster(context, options = {}) {
  needPrograms(context, 'redis-server');
  const cluster = await startLocalCluster({ nodes: 3, firstPort: 0, memoryBytes: 64 * MiB, ...options });
  const nodes = cluster.nodes.map((node) => ({
    ...node,
    client: new Redis({ host: '127.0.0.1', port: node.port, ...options.client }).on('error', () => {}),
  }));
  onTestFinished(() => {
    for (const { client } of nodes) client.disconnect();
    return cluster.stop();
  });
  const keys = async (pattern = '*:chunk:*') =>
    (await Promise.all(nodes.map(({ client }) => client.keys(pattern)))).flat();
  return { url: cluster.url, nodes, keys };
}
